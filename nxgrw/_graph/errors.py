"""The errors as the package shows them: under `NetworkXException`."""

from nxgrw._base.errors import (
    AccuracyError,
    Error,
    InputError,
    MissingExtraError,
    TooLargeError,
    join_networkx,
)

__all__ = ["AccuracyError", "Error", "InputError", "MissingExtraError", "TooLargeError"]

join_networkx()

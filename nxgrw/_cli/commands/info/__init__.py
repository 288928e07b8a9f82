"""The options of nxgrw info."""

from nxgrw._cli.shared_options import Add

PURPOSE = "what a material holds, and anything suspicious"


def add_options(add: Add) -> None:
    """It has none of its own."""

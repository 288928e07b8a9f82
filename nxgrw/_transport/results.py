"""What the result objects share."""

import dataclasses
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nxgrw._base.arrays import Floats


def plain(value: Any) -> Any:
    """As strict JSON has it: lists for arrays, and None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Result:
    """The base of result dataclasses. Fields that start with an underscore are not part of it."""

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values, ready for `json.dumps`."""
        names = [field.name for field in dataclasses.fields(self)]  # type: ignore[arg-type]
        return {name: plain(getattr(self, name)) for name in names if not name.startswith("_")}


class SiteValues(Mapping[Hashable, float]):
    """A read-only mapping from nodes to numbers, each within the relative `error_bound`."""

    def __init__(self, ids: Sequence[Hashable], values: Floats, error_bound: float) -> None:
        self._ids, self._values = ids, values
        self.error_bound = error_bound

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {site: place for place, site in enumerate(self._ids)}

    def __getitem__(self, node: Hashable) -> float:
        return float(self._values[self._places[node]])

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._ids)

    def __len__(self) -> int:
        return len(self._ids)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {len(self):,} entries, error bound {self.error_bound:.1e}>"
        )

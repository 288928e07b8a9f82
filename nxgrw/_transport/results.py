"""What the result objects share."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import numbers
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ParamSpec, TypeVar

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import recording_warnings
from nxgrw._physics.couplings.marks import estimates_in_words
from nxgrw._physics.material import Material
from nxgrw._transport.summary import Caption, Rows, aligned, bound, html_table, numbered, quantity

# A notebook shows so many entries of a mapping.
_ENTRIES_SHOWN = 8


def plain(value: object) -> Any:
    """As strict JSON has it: lists for arrays, and None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {"" if key is None else str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Remarked:
    """What every result has beside its numbers.

    Attributes
    ----------
    caveats : tuple of str
        The warnings that concern it, with those from reading and editing its film.
    notes : tuple of str
        Remarks that are no warnings, such as that hopping is in doubt.
    """

    caveats: tuple[str, ...] = ()
    #: A note may take a solve, so each is found only when the notes are first read.
    _note_finders: tuple[Callable[[], str | None], ...] = ()
    #: In words, if some of the film's couplings are estimated.
    _estimates: str | None = None

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Remarks that are no warnings, such as that hopping is in doubt."""
        return tuple(filter(None, (find() for find in self._note_finders)))

    def _plain_remarks(self) -> dict[str, list[str]]:
        return {"caveats": list(self.caveats), "notes": list(self.notes)}

    def _remark_rows(self) -> Rows:
        return numbered("caveat", self.caveats) | numbered("note", self.notes)


#: A result, or a list of them.
AnyResult = TypeVar("AnyResult", bound=Remarked | Sequence[Remarked])
_Arguments = ParamSpec("_Arguments")


def remarked(result: AnyResult, **remarks: Any) -> AnyResult:
    """Set these attributes of results that have just been made, even if they are frozen.

    A result within another gets them too.
    """
    for item in result if isinstance(result, list) else [result]:
        vars(item).update(remarks)
        remarked([part for part in vars(item).values() if isinstance(part, Result)], **remarks)
    return result


def with_caveats(solve: Callable[_Arguments, AnyResult]) -> Callable[_Arguments, AnyResult]:
    """Make a function give its result the warnings that arose on the way, as `caveats`."""

    @functools.wraps(solve)
    def solve_with_caveats(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> AnyResult:
        with recording_warnings() as messages:
            result = solve(*arguments, **options)
        return remarked(result, caveats=tuple(messages))

    return solve_with_caveats


@dataclasses.dataclass(frozen=True, eq=False)
class Result(Remarked):
    """The base of result dataclasses. Fields that start with an underscore are not part of it."""

    def _bound(self, error: float, method: str | None = None) -> str:
        if self._estimates:
            return f"none: {self._estimates}, and this is one draw of them"
        return bound(error) + (f", by {method}" if method else "")

    def _rows(self) -> Rows:
        """The summary, which the commands print too."""
        raise NotImplementedError

    def _caption(self) -> Caption:
        raise NotImplementedError

    @property
    def _summary(self) -> Rows:
        return self._rows() | self._remark_rows()

    def __str__(self) -> str:
        return aligned(self._summary.items())

    def _repr_html_(self) -> str:
        if self._estimates:
            return html_table(Caption(f"Not a proof: {self._estimates}", False), self._summary)
        return html_table(self._caption(), self._summary)

    def to_dict(self) -> dict[str, Any]:
        """Convert the fields to plain values.

        Returns
        -------
        dict
            By field name, ready for `json.dumps`. What is not finite becomes None.
        """
        names = [field.name for field in dataclasses.fields(self)]
        values = {name: plain(getattr(self, name)) for name in names if not name.startswith("_")}
        return values | self._plain_remarks()


def with_estimates_noted(result: AnyResult, material: Material) -> AnyResult:
    """So that its summary does not look like a proof, if the film's couplings are estimated."""
    return remarked(result, _estimates=estimates_in_words(material))


def plain_node(node: Hashable) -> int | str:
    """For JSON: a whole number as it is, and any other node as text."""
    return int(node) if isinstance(node, numbers.Integral) else str(node)


def plain_by_arc(values: Mapping[tuple[Hashable, Hashable], float], name: str) -> list[Any]:
    """JSON has no pairs as keys, so each arc is a record of ``i``, ``j`` and this `name`."""
    return [
        {"i": plain_node(i), "j": plain_node(j), name: plain(value)}
        for (i, j), value in values.items()
    ]


def in_a_row(nodes: Iterable[Hashable], between: str = ", ") -> str:
    return between.join(map(str, nodes))


class SiteValues(Mapping[Hashable, float], Remarked):
    """A read-only mapping from nodes to numbers.

    Attributes
    ----------
    error_bound : float
        A proven bound on the relative error of each.
    """

    def __init__(self, ids: Sequence[Hashable], values: Floats, error_bound: float) -> None:
        self._ids = ids
        self._values = values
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

    def _key_in_words(self, key: Hashable) -> str:
        return str(key)

    def _repr_html_(self) -> str:
        first = itertools.islice(self.items(), _ENTRIES_SHOWN)
        rows = {self._key_in_words(key): quantity(value) for key, value in first}
        if len(self) > _ENTRIES_SHOWN:
            rows["…"] = f"{len(self):,} in all"
        caption = (
            f"{type(self).__name__}, for the rates as given: error bound {bound(self.error_bound)}"
        )
        return html_table(
            Caption(caption, math.isfinite(self.error_bound)), rows | self._remark_rows()
        )

    def to_dict(self) -> dict[str, Any]:
        """Convert the mapping to plain values.

        Returns
        -------
        dict
            Its attributes, and its ``values`` by node as text, ready for `json.dumps`. What is not
            finite becomes None.
        """
        attributes = {name: value for name, value in vars(self).items() if name[0] != "_"}
        values = {self._key_in_words(key): value for key, value in self.items()}
        return dict(plain(attributes | {"values": values} | self._plain_remarks()))

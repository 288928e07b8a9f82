"""The result of `data_uncertainty`."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nxgrw._base.arrays import Floats, Ints
from nxgrw._transport.results import Result, plain, plain_node
from nxgrw._transport.summary import MOBILITY, Caption, Rows, quantity

if TYPE_CHECKING:
    import pandas as pd

# As many as fit one line of the summary.
_MOLECULES_SHOWN = 5
_PAIRS_SHOWN = 4


@dataclass(frozen=True, eq=False)
class DataUncertainty(Result):
    """The result of `data_uncertainty`: an estimate, and not a proof.

    Attributes
    ----------
    quantity : str
        "mobility", in cm²/(V s); or "tau", in s, for a flight that has no mobility.
    as_given : float
        Its value for the data as they are.
    median, interval : float, tuple
        Of its value for the true film: the median, and the ends of the 95 % interval.
    samples : ndarray
        Its value for each draw of the true film.
    shares : dict
        The shares of the variance of its logarithm that come from the errors in "energy",
        "coupling" and "reorganization", to first order.
    worth_recomputing : pandas.Series
        The same shares by node, largest first. A pair's share goes half to each of its nodes, and
        that of a species' λ to all of its nodes alike. It is empty if no error has an effect.
    pairs_worth_computing : pandas.Series
        The shares by pair ``(i, j)``, largest first: of the pairs whose couplings are estimated or,
        if there are none, of those that have a `coupling_error`. Copies of a pair count as one.
    estimated_couplings : int
        How many couplings are estimated. Their variance is in the share of "coupling", and
        `as_given` is then for one draw of them.
    """

    quantity: str
    as_given: float
    median: float
    interval: tuple[float, float]
    samples: Floats = dataclasses.field(repr=False)
    shares: dict[str, float]
    worth_recomputing: pd.Series = dataclasses.field(repr=False)
    pairs_worth_computing: pd.Series = dataclasses.field(repr=False)
    estimated_couplings: int
    #: The film's arc for each of those pairs.
    _ranked_arcs: Ints = dataclasses.field(repr=False)

    def _caption(self) -> Caption:
        return Caption(
            "The effect of errors in the data: an estimate, not a proof", is_proven=False
        )

    @property
    def _name_and_unit(self) -> tuple[str, str]:
        return ("mobility", MOBILITY) if self.quantity == "mobility" else ("time", "s")

    def _rows(self) -> Rows:
        name, unit = self._name_and_unit
        return {f"{name} as given": quantity(self.as_given, unit)} | self._rows_of_true_film()

    def _rows_of_true_film(self) -> Rows:
        name, unit = self._name_and_unit
        low, high = self.interval
        rows = {
            f"true film's {name}": f"about {self.median:.3g} {unit}: an estimate, not a proof",
            "95 % interval": f"{low:.3g} to {high:.3g}, from {len(self.samples):,} draws",
        }
        if self.estimated_couplings:
            rows["estimated couplings"] = f"{self.estimated_couplings:,}"
        if not any(self.shares.values()):
            return rows
        kinds = sorted(self.shares.items(), key=lambda item: -item[1])
        rows["shares of the variance"] = ", ".join(f"{k} {part:.0%}" for k, part in kinds if part)
        if self.shares["energy"] or self.shares["reorganization"] or not self.estimated_couplings:
            molecules = self.worth_recomputing.head(_MOLECULES_SHOWN).items()
            rows["worth recomputing"] = ", ".join(f"{n} ({s:.1%})" for n, s in molecules if s)
        if self.estimated_couplings:
            pairs = self.pairs_worth_computing.head(_PAIRS_SHOWN).items()
            rows["pairs worth computing"] = ", ".join(f"{i}–{j} ({s:.1%})" for (i, j), s in pairs)
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Convert the fields to plain values.

        Returns
        -------
        dict
            By field name, ready for `json.dumps`. In ``worth_recomputing`` the nodes are text.
            ``pairs_worth_computing`` is a list of their ``i``, ``j`` and ``share``.
        """
        by_node = dict(zip(self.worth_recomputing.index, self.worth_recomputing, strict=True))
        pairs = [
            {"i": plain_node(i), "j": plain_node(j), "share": share}
            for (i, j), share in self.pairs_worth_computing.items()
        ]
        ranked = {"worth_recomputing": by_node, "pairs_worth_computing": pairs}
        return super().to_dict() | dict(plain(ranked))

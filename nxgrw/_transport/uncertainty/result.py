"""The result of `data_uncertainty`."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nxgrw._base.arrays import Floats
from nxgrw._transport.results import Result, plain
from nxgrw._transport.summary import MOBILITY, Caption, Rows, quantity

if TYPE_CHECKING:
    import pandas as pd

# As many as fit one line of the summary.
_MOLECULES_SHOWN = 5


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
    """

    quantity: str
    as_given: float
    median: float
    interval: tuple[float, float]
    samples: Floats = dataclasses.field(repr=False)
    shares: dict[str, float]
    worth_recomputing: "pd.Series" = dataclasses.field(repr=False)

    def _caption(self) -> Caption:
        return Caption(
            "The effect of errors in the data: an estimate, not a proof", is_proven=False
        )

    def _rows(self) -> Rows:
        unit = MOBILITY if self.quantity == "mobility" else "s"
        name = "mobility" if self.quantity == "mobility" else "time"
        low, high = self.interval
        rows = {
            f"{name} as given": quantity(self.as_given, unit),
            f"true film's {name}": f"about {self.median:.3g} {unit}: an estimate, not a proof",
            "95 % interval": f"{low:.3g} to {high:.3g}, from {len(self.samples):,} draws",
        }
        if not any(self.shares.values()):
            return rows
        kinds = sorted(self.shares.items(), key=lambda item: -item[1])
        molecules = self.worth_recomputing.head(_MOLECULES_SHOWN).items()
        return rows | {
            "shares of the variance": ", ".join(f"{k} {share:.0%}" for k, share in kinds if share),
            "worth recomputing": ", ".join(f"{n} ({share:.1%})" for n, share in molecules if share),
        }

    def to_dict(self) -> dict[str, Any]:
        """Convert the fields to plain values.

        Returns
        -------
        dict
            By field name, ready for `json.dumps`. In ``worth_recomputing`` the nodes are text.
        """
        by_node = dict(zip(self.worth_recomputing.index, self.worth_recomputing, strict=True))
        return super().to_dict() | {"worth_recomputing": plain(by_node)}

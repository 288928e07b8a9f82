"""The estimates at the trial widths of a fit, which are solved as they are needed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from nxgrw._base.arrays import Floats, Mask
from nxgrw._sources.film import Film
from nxgrw._studies.measurement.grid import (
    AtOneWidth,
    between_widths,
    interpolated,
    nodes_for,
)
from nxgrw._studies.sweep import sweep

#: In eV: the widths of organic films, with room on either side.
NARROWEST = 0.02
WIDEST = 0.32
# Between one trial width and the next. Three then cover the error of a first guess.
_STEP = 1.25
# In eV: where the trial widths start for a film with no disorder of its own.
_USUAL_WIDTH = 0.1


class Trials:
    """The widths are rungs of a ladder. Rung 0 is the film's own, so the film as given is one."""

    def __init__(
        self, film: Film, points: pd.DataFrame, sigma: float, density: float, swept: dict[str, Any]
    ) -> None:
        self._film = film
        self._swept: dict[str, Any] = {**swept, **nodes_for(points)}
        self._swept |= (
            {"measure": "transient"}
            if "length" in points
            else {"measure": "material", "density": density}
        )
        self.points = points
        self.film_sigma = float(f"{sigma:.6g}")
        self._start = self.film_sigma or _USUAL_WIDTH
        #: By width.
        self.rows: dict[float, pd.DataFrame] = {}

    def width(self, rung: int) -> float:
        return float(f"{self._start * _STEP**rung:.6g}")

    def widths_around(self, rung: int) -> Floats:
        return np.array([self.width(rung + step) for step in (-1, 0, 1)])

    def rung_for(self, sigma: float) -> int:
        """The nearest, of those whose neighbours are still widths of a film."""
        sigma = min(max(sigma, NARROWEST * _STEP), WIDEST / _STEP)
        return round(math.log(sigma / self._start, _STEP))

    def solve_around(self, rung: int) -> None:
        wanted = dict.fromkeys([*self.widths_around(rung).tolist(), self.film_sigma])
        widths = [width for width in wanted if width not in self.rows]
        if widths:
            table = sweep(self._film._but(trial_sigmas=widths), **self._swept)
            self.rows |= {width: table[table["trial_sigma"] == width] for width in widths}

    def at(self, width: float) -> AtOneWidth:
        return interpolated(self.rows[width], self.points)

    def logs_at(self, rung: int, sigmas: Floats) -> Floats:
        widths = self.widths_around(rung)
        return between_widths(widths, np.array([self.at(w).logs for w in widths]), sigmas)

    def usable(self, rung: int) -> Mask:
        """The points that have both a measured mobility and the model's."""
        (logs,) = self.logs_at(rung, np.array([self.width(rung)]))
        return np.isfinite(logs) & self.points["mobility"].notna().to_numpy()  # type: ignore[no-any-return]

    def why_none(self, rung: int) -> str:
        """The reason why a row around this rung has no mobility."""
        rows = pd.concat([self.rows[width] for width in self.widths_around(rung)])
        reasons = rows.filter(["error", "no_kink"]).stack().dropna()
        return str(reasons.iloc[0]) if len(reasons) else "the model's mobility is 0"

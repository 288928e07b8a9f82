"""Random sites that keep their distance, each with the chance that it had of being drawn.

Every site has a clock that rings at a random time, at the rate q_i. A site is drawn if it rings
before the time T, and before all others near it. With Q_i the sum of their rates and its own, the
chance of that is

    P_i = (q_i/Q_i)·[1 − exp(−Q_i·T)].

B. Matérn, "Spatial Variation", 2nd ed., Springer (1986), section 3.6.
"""

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._physics.geometry.cell import Cell

# By the time T, a neighbourhood has had about this many rings, so few are left without a site.
_RINGS = 3


class SpacedSites:
    def __init__(self, cell: Cell, positions: Floats, metric: Floats) -> None:
        """Two sites are near if the vector between them, times `metric`, is shorter than 1."""
        self._size = len(positions)
        cell = Cell(cell.vectors @ metric, cell.periodic)
        # Along a vector much shorter than that, all of a site's images are as near as it is.
        repeats = cell.periodic & (np.linalg.norm(cell.vectors, axis=1) > 0.3)
        points = cell.wrap(positions @ metric)
        searched = cell.with_periodic(repeats)
        self._points, self._owners = searched.with_images(points, 1.0)
        self._tree = scipy.spatial.KDTree(self._points)
        probes = np.linspace(0, self._size - 1, 10).astype(np.int64)
        #: About how many sites are drawn at a time.
        self.usual_count = self._size / np.mean([len(near) for near in self._near(probes)])

    def _near(self, sites: Ints) -> list[Ints]:
        # Just short of 1, so that a lattice's shell is not cut by rounding.
        found = self._tree.query_ball_point(self._points[sites], 0.9999)
        return [np.unique(self._owners[points]) for points in found]

    def draw(self, rates: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
        """The sites, and each one's chance."""
        rates = rates * (_RINGS * self.usual_count / rates.sum())
        with np.errstate(divide="ignore", over="ignore"):
            times = random.exponential(size=self._size) / rates
        rung = np.flatnonzero(times < 1)
        sites = []
        chances = []
        for site, near in zip(rung.tolist(), self._near(rung), strict=True):
            if times[site] <= times[near].min():
                total = rates[near].sum()
                sites.append(site)
                chances.append(rates[site] / total * -np.expm1(-total))
        return np.array(sites, np.int64), np.array(chances)

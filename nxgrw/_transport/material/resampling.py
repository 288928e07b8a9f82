"""One periodic structure, solved again and again with other site energies."""

import dataclasses
import threading
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._engine import quantities
from nxgrw._engine.chains import list_hops, pair_up
from nxgrw._physics.energies.energy_model import EnergyModel
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import compute_rates, is_builtin
from nxgrw._transport.box.bulk import Bulk, periodic_bulk
from nxgrw._transport.material.counting import IdealCount

# Far below any precision that sampling reaches.
_RTOL = 1e-3
# A user's rate law need not be safe in threads.
_ONE_AT_A_TIME = threading.Lock()


class Solved(NamedTuple):
    """A box at one level of Eq. (19). `filled` and `vacant` are by site."""

    #: Σ flow·displacement along the field, in nm/s, and its derivative by the level.
    current: float
    current_rise: float
    filled: Floats
    vacant: Floats | float


class Structure:
    """Positions, couplings and conditions. Energies are in kT, above the Fermi level at rest."""

    def __init__(
        self, material: Material, labels: Ints, model: EnergyModel, count: IdealCount
    ) -> None:
        ordered = material.take_arcs(np.argsort(material.tails, kind="stable"))
        self.material = material = ordered.replace(rates=np.ones(len(ordered.tails)))
        self.labels, self.model = labels, model
        self.count = count._replace(sites=np.bincount(labels, minlength=len(count.sites)))
        self.bulk: Bulk = periodic_bulk(material, "material_mobility")
        self._pattern = quantities.SharedPattern(self.bulk.hops)

    def energies(self, scores: Floats) -> Floats:
        return self.count.means[self.labels] + self.count.widths[self.labels] * scores

    def with_energies(self, energies: Floats) -> Material:
        conditions = self.material.conditions
        conditions = dataclasses.replace(conditions, disorder_scale=1.0)
        thermal = self.bulk.thermal_energy or 0.0
        material = self.material.replace(energies=thermal * energies, conditions=conditions)
        with nullcontext() if is_builtin(conditions.law) else _ONE_AT_A_TIME:
            return material.replace(rates=compute_rates(material))

    def solve(self, energies: Floats, level: float | None) -> Solved:
        """A `level` of None is the dilute limit, with occupations scaled to a level of 0."""
        arcs, hops, direction = (
            self.with_energies(energies).arcs(),
            self.bulk.hops,
            self.bulk.direction,
        )
        if level is None:
            occupation, current = self._pattern.solve(arcs.rates, np.exp(energies.min() - energies))
            scale = np.exp(-np.mean(np.log(occupation) + energies))
            along = float(scale * (current @ direction))
            return Solved(along, along, scale * occupation, 1.0)
        pairs = pair_up(list_hops(arcs, hops.steps, hops.basis))
        solved = quantities.mean_field(
            pairs,
            level - energies,
            lambda x: float(np.mean(x + energies)) - level,
            direction,
            _RTOL,
        )
        along = float(solved.current @ direction)
        filled, vacant = (scipy.special.expit(sign * solved.logits) for sign in (1, -1))
        return Solved(along, along * solved.slope, filled, vacant)

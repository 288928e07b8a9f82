"""A periodic box filled with carriers in mean field, with or without an electric field."""

from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._base.memory import require_memory
from nxgrw._engine import quantities
from nxgrw._engine.chains import Pairs, pair_up
from nxgrw._transport.box.bulk import Bulk, mean_over_directions


class Filled(NamedTuple):
    """The motion is per carrier: a `tensor` in nm²/s at rest, and else a `velocity`."""

    logits: Floats
    velocity: Floats
    tensor: Floats | None
    #: Each site's share of the current along the field, or along x, y and z in turn.
    shares: Floats | None
    #: d ln(current)/d(logits) at rest, and d ln(current)/d(constraint) in a field.
    slope: float
    #: How far the mobility may be from that of the equation.
    error: float
    steps: int
    #: At rest, each site's share of the power that the current dissipates.
    powers: Floats | None = None

    def mobility(self, bulk: Bulk) -> float | None:
        """Along the field, or the mean over directions."""
        if self.tensor is None:
            return bulk.mobility(self.velocity)
        tensor = bulk.mobility_tensor(self.tensor)
        return None if tensor is None else mean_over_directions(tensor)

    def transport_energy(self, bulk: Bulk) -> float | None:
        energies = bulk.energies
        if energies is None or self.shares is None:
            return None
        return float(self.shares @ energies)


def paired(bulk: Bulk) -> Pairs:
    work = f"the mean field on {bulk.part.size:,} sites"
    require_memory(130 * len(bulk.hops.steps) + 1000 * bulk.part.size, work, "use a smaller box")
    return pair_up(bulk.hops)


def _shares(by_site: Floats) -> Floats | None:
    return by_site / by_site.sum() if by_site.any() else None


def fill_at_rest(bulk: Bulk, pairs: Pairs, logits: Floats, density: float, rtol: float) -> Filled:
    """For Fermi–Dirac `logits`, which are taken to be `density` carriers per site."""
    # Each pair conducts with ω_ij·p_i·(1 − p_j), per carrier.
    log_filled = scipy.special.log_expit(logits)
    log_empty = scipy.special.log_expit(-logits)
    log_carriers = np.log(density * pairs.size)
    log_factors = log_filled[pairs.tails] + log_empty[pairs.heads] - log_carriers
    conductances = pairs.forward * np.exp(log_factors)
    goal = max(rtol, quantities.FINEST_DRIFT)
    tensor, bound, hops, flows = quantities.conductivity(pairs, conductances, goal, detailed=True)
    filled = Filled(logits, np.zeros(3), tensor, shares=None, slope=1.0, error=bound, steps=0)
    if hops is None or flows is None:
        return filled

    # Where the current runs, and where it dissipates its power.
    size, tails, heads, relative_conductances = hops.arcs
    currents = np.einsum("ij,ij->i", flows, bulk.vectors(tails, heads, hops.steps))
    squared_flows = ((flows / np.abs(flows).max()) ** 2).sum(axis=1)
    powers = sum_by(tails, squared_flows / relative_conductances, size)
    # A conductance rises with the Fermi level as p·(1 − p) does, and counts by its power.
    slope = float(powers @ (1 - 2 * np.exp(log_filled)) / powers.sum())
    shares = _shares(sum_by(tails, currents, size))
    return filled._replace(shares=shares, slope=slope, powers=_shares(powers))


def fill_driven(
    bulk: Bulk,
    pairs: Pairs,
    start: Floats,
    constraint: quantities.FillingConstraint,
    density: float,
    rtol: float,
) -> Filled:
    """Fill the box until `constraint` is 0, which is taken to be `density` carriers per site."""
    solved = quantities.mean_field(pairs, start, constraint, bulk.direction, rtol)
    shares = None
    if bulk.direction is not None and solved.current.any():
        advances = bulk.vectors(pairs.tails, pairs.heads, pairs.steps) @ bulk.direction
        currents = solved.flows * advances
        at_tails = sum_by(pairs.tails, currents, pairs.size)
        shares = _shares(at_tails + sum_by(pairs.heads, currents, pairs.size))
    velocity = solved.current / (density * pairs.size) + 0.0
    return Filled(
        solved.logits, velocity, None, shares, solved.slope, solved.last_change, solved.steps
    )


class FermiDirac(NamedTuple):
    logits: Floats
    #: In eV.
    fermi_level: float


def fermi_dirac(bulk: Bulk, density: float) -> FermiDirac | None:
    """The box's equilibrium, if its energies and temperature are known."""
    energies = bulk.energies
    thermal = bulk.thermal_energy
    if energies is None or not thermal:
        return None
    logits = (energies.mean() - energies) / thermal
    shift = quantities.shift_to_fill(logits, quantities.density_constraint(density))
    return FermiDirac(logits + shift, float(energies.mean() + shift * thermal))


def fill_box(bulk: Bulk, pairs: Pairs, density: float, rtol: float) -> Filled:
    """With `density` carriers on each of the box's own sites, on average."""
    constraint = quantities.density_constraint(density)
    weights = quantities.equilibrium(pairs) if bulk.direction is None else None
    if weights is not None:
        logits = np.log(weights)
        logits += quantities.shift_to_fill(logits, constraint)
        return fill_at_rest(bulk, pairs, logits, density, rtol)
    guess = fermi_dirac(bulk, density)
    start = np.zeros(pairs.size) if guess is None else guess.logits
    return fill_driven(bulk, pairs, start, constraint, density, rtol)

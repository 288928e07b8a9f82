"""The mobility in a field, from many small boxes with planted wells.

Equations are those of docs/theory.md. Each box is solved at one level, Eq. (19), and the mobility
is the weighted mean current over the weighted mean count of carriers, Eq. (20). Boxes take the
wells in turn, so the error is that of a stratified sample, Eq. (21).

A. B. Owen, "Monte Carlo theory, methods and examples" (2013), chapters 8 and 9, on strata, control
variates and importance sampling from mixtures.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError, InputError
from nxgrw._base.progress import Progress
from nxgrw._base.threads import in_threads, serial_blas, thread_count
from nxgrw._physics.completion import tile
from nxgrw._physics.energies.random_field import Noise, RandomField
from nxgrw._transport.material.resampling import Structure
from nxgrw._transport.material.wells import Planting, Well, noise_around

# Fewer boxes give no usable standard error.
_LEAST_BOXES = 24
# Where one well holds a box's carriers, their count has a long tail, and a short sample that has
# not met it looks precise. So each kind of well gets at least this many boxes.
_LEAST_PER_WELL = 30
# Sampling gives up once a sample whose boxes scatter this many times their mean would be done.
_HOPELESS_SCATTER = 12
# A large box has eight times the sites, so this share of them costs more than all the small ones.
_LARGE_SHARE = 0.2
_MOST_LEVELS = 8
# Hours of work.
_MOST_BOXES = 10**6
# The random streams.
_SMALL, _PAIRED = range(2)


class Box(NamedTuple):
    """Of one box, or as columns of many. All but the weight are per site."""

    weight: Any
    current: Any
    current_rise: Any
    carriers: Any
    carriers_rise: Any
    #: The carriers that it would hold with no field, whose true mean is known.
    carriers_at_rest: Any
    #: By species: −∂carriers/∂(mean energy), and −∂carriers/∂ ln(width).
    by_mean: Any
    by_width: Any


class Estimate(NamedTuple):
    #: Of the drift velocity in nm/s, and what each box adds to that.
    log_velocity: float
    influences: Floats
    standard_error: float
    #: The 95 % interval, in standard errors.
    reach: float
    #: d ln(current)/d ln(carriers) as the level rises.
    slope: float
    #: The change of level that would give the density, and its standard error.
    level_change: float
    level_error: float
    #: By species, as in `Box` but for ln(carriers).
    by_mean: Floats
    by_width: Floats
    #: The relative variance of one box's current.
    current_variance: float


class Ensemble:
    """The boxes of one structure and one correlation."""

    def __init__(self, structure: Structure, wells: list[Well], field: RandomField) -> None:
        self.structure, self.planting = structure, Planting(field, structure.labels, wells)

    def box(self, noise: Noise, well: Well, site: int, level: float | None) -> Box:
        structure, scores = self.structure, self.planting.scores(noise, well, site)
        energies, size = structure.energies(scores), len(scores)
        solved = structure.solve(energies, level)
        at_rest = np.exp(-energies) if level is None else scipy.special.expit(level - energies)
        yielding, count = solved.filled * solved.vacant / size, structure.count
        by_mean, by_score = (
            np.bincount(structure.labels, values, len(count.sites))
            for values in (yielding, yielding * scores)
        )
        return Box(
            self.planting.weight(scores),
            solved.current / size,
            solved.current_rise / size,
            solved.filled.mean(),
            yielding.sum(),
            at_rest.mean(),
            by_mean,
            by_score * count.widths,
        )

    def true_carriers_at_rest(self, level: float | None) -> float:
        count = self.structure.count
        count = count._replace(widths=count.widths * math.sqrt(self.planting.field.variance))
        held = np.exp(count.dilute_logs()) if level is None else count.by_species(level)
        return float(held.sum() / count.sites.sum())


def _within_wells(values: Floats, wells: int) -> Floats:
    """Each box's value, less the mean of the boxes with the same kind of well."""
    table = values.reshape(-1, wells)
    return (table - table.mean(axis=0)).ravel()


def standard_error(influences: Floats, wells: int) -> float:
    """Eq. (21)."""
    deviations, count = _within_wells(influences, wells), len(influences)
    return math.sqrt(deviations @ deviations / (count - wells) / count)


def reach_of_error(influences: Floats, wells: int) -> float:
    """Student's 95 % interval in standard errors. It is wide where a few boxes make the scatter.

    The degrees of freedom are those of Satterthwaite, Biometrics Bull. 2, 110 (1946).
    """
    squares = _within_wells(influences, wells) ** 2
    freedom = 2 * squares.sum() ** 2 / (len(squares) * squares.var() + 1e-300)
    return float(scipy.special.stdtrit(np.clip(freedom, 2, len(squares) - wells), 0.975))


def estimate(rows: list[Box], wells: int, true_at_rest: float, density: float) -> Estimate:
    """Eq. (20), moved along its tangent to the `density` unless that is 0."""
    boxes = Box(*map(np.array, zip(*rows, strict=True)))
    weights = boxes.weight / boxes.weight.mean()
    current = float(np.mean(weights * boxes.current))
    carriers, at_rest = boxes.weight * boxes.carriers, boxes.weight * boxes.carriers_at_rest
    plain_count = carriers.mean()
    # The count at rest is a control variate. In a weak field it removes all the count's scatter.
    control = _within_wells(at_rest / at_rest.mean(), wells)
    gain = np.clip(control @ carriers / (control @ control + 1e-300), 0, plain_count)
    carriers = carriers - gain * (at_rest - true_at_rest) / at_rest.mean()
    if not (current > 0 and (count := float(carriers.mean())) > 0):
        raise AccuracyError("the sampled boxes carry no current along the field")
    count_rise = float(np.mean(boxes.weight * boxes.carriers_rise) / plain_count)
    slope = float(np.mean(weights * boxes.current_rise)) / current / count_rise
    shortfall = math.log(density / count) if density else 0.0
    currents = boxes.current / current - 1
    influences = weights * currents - slope * carriers / count
    return Estimate(
        log_velocity=math.log(current / (density or count)) + slope * shortfall,
        influences=influences,
        standard_error=standard_error(influences, wells),
        reach=reach_of_error(influences, wells),
        slope=slope,
        level_change=shortfall / count_rise,
        level_error=standard_error(carriers / count, wells) / count_rise,
        by_mean=boxes.weight @ boxes.by_mean / (len(rows) * plain_count),
        by_width=boxes.weight @ boxes.by_width / (len(rows) * plain_count),
        current_variance=float(np.mean(weights * currents**2)),
    )


class Difference(NamedTuple):
    """Of ln(mobility) between two ensembles."""

    value: float
    standard_error: float
    reach: float


class Sampler:
    """Box number n is the same whatever the threads, and whatever is sampled before it."""

    def __init__(
        self, structure: Structure, wells: list[Well], density: float, precision: float, seed: int
    ) -> None:
        self._structure, self._wells, self._density = structure, wells, density
        self._precision, self._seed = precision, seed
        self.small = self._ensemble(structure)
        self.level = 0.0 if density else None
        is_crowded = density * structure.material.size >= 1
        per_well = 1 if is_crowded or len(wells) == 1 else _LEAST_PER_WELL
        self._least = self._whole_turns(max(_LEAST_BOXES, per_well * len(wells), 4 * len(wells)))
        self.boxes: list[Box] = []

    def _ensemble(
        self, structure: Structure, correlation: float = 1.0, shape: Any = None
    ) -> Ensemble:
        material, model = structure.material, structure.model.with_correlation_times(correlation)
        field = RandomField(material.cell, material.located("a box"), model, False, shape)
        return Ensemble(structure, self._wells, field)

    def _whole_turns(self, boxes: float) -> int:
        return math.ceil(boxes / len(self._wells)) * len(self._wells)

    def _estimate(self, ensemble: Ensemble, boxes: list[Box]) -> Estimate:
        at_rest = ensemble.true_carriers_at_rest(self.level)
        return estimate(boxes, len(self._wells), at_rest, self._density)

    def _draw(self, ensemble: Ensemble, stream: int, number: int) -> tuple[Noise, Well, int]:
        random = np.random.default_rng((self._seed, stream, number))
        well = self._wells[number % len(self._wells)]
        site = self.small.planting.choose_site(well, random)
        return ensemble.planting.field.noise(random), well, site

    def run(self) -> Estimate:
        """Until the standard error is within the precision, at the level of the density."""
        most = _HOPELESS_SCATTER / max(self._precision, _HOPELESS_SCATTER / _MOST_BOXES**0.5)
        most = self._whole_turns(max(most**2, self._least))
        wanted, levels = self._least, 1
        with Progress("sampling traps", unit="boxes") as progress:
            while True:
                self.boxes += _in_parallel(
                    lambda n: self.small.box(*self._draw(self.small, _SMALL, n), self.level),
                    range(len(self.boxes), wanted),
                    progress,
                )
                found = self._estimate(self.small, self.boxes)
                progress.note(f"error {found.standard_error:.0%}, aiming at {self._precision:.0%}")
                # The tangent errs by about half the square of the step along it.
                allowed = max(math.sqrt(self._precision) / 2, 2 * found.level_error)
                if self.level is not None and abs(found.level_change) > allowed:
                    if (levels := levels + 1) > _MOST_LEVELS:
                        raise AccuracyError("no filling of the sampled boxes gives this density")
                    self.level, self.boxes = self.level + found.level_change, []
                elif found.standard_error <= self._precision or wanted >= most:
                    return found
                else:
                    _check_attainable(self._precision, found.standard_error, wanted)
                    growth = np.clip((found.standard_error / self._precision) ** 2, 1.2, 2)
                    wanted = min(self._whole_turns(growth * wanted), most)

    def _difference(self, first: Estimate, second: Estimate) -> Difference:
        changes, wells = second.influences - first.influences, len(self._wells)
        return Difference(
            second.log_velocity - first.log_velocity,
            standard_error(changes, wells),
            reach_of_error(changes, wells),
        )

    def effect_of_correlation(self, factor: float) -> Difference:
        """Of multiplying it by `factor`, on the first boxes' own noise."""
        mesh = self.small.planting.field.mesh
        other = self._ensemble(self._structure, factor, mesh and np.array(mesh.shape))
        with Progress("varying the correlation", self._least, "boxes") as progress:
            boxes = _in_parallel(
                lambda n: other.box(*self._draw(other, _SMALL, n), self.level),
                range(self._least),
                progress,
            )
        first = self._estimate(self.small, self.boxes[: self._least])
        return self._difference(first, self._estimate(other, boxes))

    def effect_of_size(self) -> Difference:
        """Of doubling the box along each periodic axis, from pairs of boxes that share a well."""
        structure, mesh = self._structure, self.small.planting.field.mesh
        material, copies = structure.material, np.where(structure.material.cell.periodic, 2, 1)
        labels = np.tile(structure.labels, copies.prod())
        doubled = Structure(
            tile(material, copies.tolist()), labels, structure.model, structure.count
        )
        large = self._ensemble(doubled, shape=mesh and copies * mesh.shape)

        def pair(number: int) -> tuple[Box, Box]:
            noise, well, site = self._draw(large, _PAIRED, number)
            cell, positions = material.cell, material.located("a box")
            part = noise_around(site, noise, large.planting.field, cell, positions, copies)
            return self.small.box(part, well, site, self.level), large.box(
                noise, well, site, self.level
            )

        pairs: list[tuple[Box, Box]] = []
        wanted = self._whole_turns(max(_LEAST_BOXES / 2, 2 * self._least / 3))
        most = self._whole_turns(max(_LARGE_SHARE * len(self.boxes), 1.5 * wanted))
        with Progress("doubling the box", most, "boxes") as progress:
            while True:
                pairs += _in_parallel(pair, range(len(pairs), wanted), progress)
                smaller, larger = map(list, zip(*pairs, strict=True))
                found = self._difference(
                    self._estimate(self.small, smaller), self._estimate(large, larger)
                )
                if found.standard_error <= self._precision or wanted >= most:
                    return found
                wanted = min(self._whole_turns(1.5 * wanted), most)


def _check_attainable(precision: float, error: float, boxes: int) -> None:
    finest = error * math.sqrt(boxes / _MOST_BOXES)
    if precision < finest:
        raise InputError(
            f"a precision of {precision:g} would take over {_MOST_BOXES:,} boxes of this material; "
            f"ask for {2 * finest:.1g} or more"
        )


def _in_parallel(task: Callable[[int], Any], numbers: range, progress: Progress) -> list[Any]:
    results, batch = [], 8 * thread_count()
    with serial_blas:
        for first in range(numbers.start, numbers.stop, batch):
            cuts = range(first, min(first + batch, numbers.stop) + 1)
            results += in_threads(lambda number, _: task(number), cuts, math.inf)
            progress.advance(len(cuts) - 1)
    return results

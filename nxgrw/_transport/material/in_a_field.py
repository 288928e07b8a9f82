"""The material's mobility in a field, and the four parts of its interval.

Equations are those of docs/theory.md. A field tilts the wells that hold the carriers, so no formula
counts them, and they are sampled instead.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError
from nxgrw._physics.completion import tile
from nxgrw._physics.constants import METRES_PER_NM
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, species_labels
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.energies.energy_model import EnergyModel
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._physics.geometry.extent import extent_of
from nxgrw._physics.geometry.periodicity import repeat_unit
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import with_verified_law
from nxgrw._transport.box.bulk import periodic_bulk
from nxgrw._transport.box.filling import Filled, fill_box, fill_driven, paired
from nxgrw._transport.material.caveats import near_percolation
from nxgrw._transport.material.importance import Estimate, Sampler
from nxgrw._transport.material.interval import NORMAL_95, Reach, rare_species
from nxgrw._transport.material.resampling import Structure
from nxgrw._transport.material.sample import PURPOSE, Outcome, Sample
from nxgrw._transport.material.scatter import scatter_of
from nxgrw._transport.material.wells import wells_for

# A repeated structure is sampled in boxes of about this many sites, which take milliseconds; or
# this many correlation lengths wide, where that is more.
_BOX_SITES, _BOX_LENGTHS = 1000, 5
# In kT per nm. The response is linear below this field, and rounding would blur a weaker one.
_WEAKEST_FIELD = 1e-4
# The plain boxes over which the current's path is averaged, and the accuracy that takes.
_PATH_BOXES, _PATH_RTOL = 8, 1e-3
# The synthetic films on which the fit is repeated: enough for its error to 10 %.
_REFITS = 50
# The correlation is multiplied by this to find its effect: a change about as large as its error.
_WEAKER = 0.7
# The typical wave number that a box lacks, times its width: the root mean square within a sphere as
# large as one cell of the reciprocal lattice.
_MISSING_WAVE = 3.0
# If doubling the box changes the mobility by more than this factor, the rest is a guess.
_MOST_SIZE_EFFECT = 3.0


def estimate_in_a_field(sample: Sample, law: Any, precision: float, seed: Any) -> Outcome:
    part = with_verified_law(sample.bulk.part, law, "the rates of deeper sites are unknown")
    unit = repeat_unit(_with_resolvable_field(part, sample).replace(rates=None))
    structure, random = _structure(unit, sample), generator(seed)
    wells = wells_for(structure.count, 0.0 if sample.density else None)
    sampler = Sampler(structure, wells, sample.density, precision, int(random.integers(2**62)))
    try:
        found = sampler.run()
        correction, size_error = _size_effect(sample, sampler, found, precision)
        path = _mean_path(structure, sampler, sample, random)
        energies_error = _fit_error(sample, sampler, found, path, random)
    except AccuracyError as error:
        raise AccuracyError(
            f"the traps of this material cannot be sampled ({error}); try a higher temperature or "
            "density"
        ) from error
    if found.standard_error > precision:
        sample.findings.caveats.append(
            f"{len(sampler.boxes):,} boxes left a sampling error of {found.standard_error:.0%}: a "
            "few wells hold all the carriers, and rarer ones may hold more; give a density"
        )
    parts = {
        "sampling": Reach.either_way(found.reach * found.standard_error),
        "box_size": Reach.either_way(NORMAL_95 * size_error),
        "energies": Reach.either_way(NORMAL_95 * energies_error),
    }
    if unit.size >= LEAST_SAMPLE:
        parts["structure"] = _structure_reach(structure, sample, found, path, unit)
    velocity = math.exp(found.log_velocity + correction) * np.asarray(structure.bulk.direction)
    return Outcome(
        structure.bulk.mobility(velocity) or 0.0,
        parts,
        found.slope * (1 - sample.density),
        (path.energy + sample.level) * (sample.bulk.thermal_energy or 0.0),
        len(sampler.boxes),
    )


def _with_resolvable_field(part: Material, sample: Sample) -> Material:
    field = sample.bulk.field
    weakest = _WEAKEST_FIELD * (sample.bulk.thermal_energy or 0.0) / METRES_PER_NM
    field = field * max(weakest / float(np.linalg.norm(field)), 1.0)
    return part.replace(
        conditions=dataclasses.replace(part.conditions, field=tuple(field.tolist()))
    )


def _structure(unit: Material, sample: Sample) -> Structure:
    """The box that is sampled: the film's own, or as many of its repeat units as serve."""
    periodic, widths = np.array(unit.cell.periodic), unit.cell.widths()
    side = (_BOX_SITES / unit.size * widths[periodic].prod()) ** (1 / periodic.sum())
    lengths = [term.length for term in sample.model.terms if not term.tail]
    whole = sample.bulk.part.cell.widths()[periodic].min()
    side = max(side, min(_BOX_LENGTHS * max(lengths, default=0.0), whole))
    box = tile(unit, np.where(periodic, np.rint(side / widths).clip(1), 1).astype(int).tolist())
    names, labels = species_labels(box)
    labels = np.array([sample.states.names.index(name) for name in names])[labels]
    # Measured from the Fermi level at rest; dilute, from the level that gives one carrier a site.
    count = sample.count
    origin = sample.level if sample.density else sample.level - math.log(sample.filling)
    return Structure(box, labels, sample.model, count._replace(means=count.means - origin))


def _size_effect(
    sample: Sample, sampler: Sampler, found: Estimate, precision: float
) -> tuple[float, float]:
    """What an infinite box adds to ln(mobility), and the standard error of that: Eq. (22)."""
    structure, has_tail = sampler.small.structure, sample.model.has_tail
    cell = structure.material.cell
    # The variance of the waves that are too long for the box, as the carriers feel it, in kT².
    missing = 1 - sampler.small.planting.field.variance + 1 / structure.material.size
    missing *= float(structure.count.widths.max() * found.by_mean.sum()) ** 2
    drive = (
        np.linalg.norm(structure.bulk.field) * METRES_PER_NM / (structure.bulk.thermal_energy or 0)
    )
    drop = float(drive * cell.widths()[list(cell.periodic)].min())
    predicted, likely_size = (
        _long_wave_effect(missing, drop),
        (missing + found.current_variance) / 2,
    )
    if likely_size < precision / 2:
        return predicted, likely_size
    # That variance falls as 1/width for a 1/r tail, and otherwise as 1/volume.
    falls_by = 2 if has_tail else 2 ** sum(cell.periodic)
    beyond = _long_wave_effect(missing / falls_by, 2 * drop)
    measured, noise, reach = sampler.effect_of_size()
    noise *= reach / NORMAL_95
    if abs(measured) - 2 * noise > math.log(_MOST_SIZE_EFFECT):
        sample.findings.caveats.append(
            f"doubling the box changes the mobility {math.exp(abs(measured)):.2g} times, so its "
            "wells are as wide as the box; use a film that is twice as wide (see grow)"
        )
    # The measurement is noisy and the prediction rough, so each counts by its inverse variance.
    trust = likely_size**2 / (likely_size**2 + noise**2)
    doubling = trust * measured + (1 - trust) * (predicted - beyond)
    return doubling + beyond, math.hypot(noise, doubling / (falls_by - 1) / 2)


def _long_wave_effect(variance: float, drop: float) -> float:
    """On ln(mobility), of weak waves longer than a box across which the field drops `drop` kT.

    This is second-order perturbation theory for drift and diffusion. With no field it gives a
    third of the variance, and a field sweeps the carriers over the longest waves.
    """
    ratio = _MISSING_WAVE / drop
    return -variance * (1 / 3 if ratio > 100 else ratio**2 * (1 - ratio * math.atan(1 / ratio)))


class _Path(NamedTuple):
    """Where the current runs, averaged over energies. These are in kT."""

    shares: Floats
    #: The transport energy, above the Fermi level at rest.
    energy: float
    #: By species: −∂ ln(current)/∂(mean energy), and −∂ ln(current)/∂ ln(width).
    by_mean: Floats
    by_width: Floats


def _mean_path(
    structure: Structure, sampler: Sampler, sample: Sample, random: np.random.Generator
) -> _Path:
    field, labels, count = sampler.small.planting.field, structure.labels, structure.count
    # A dilute box's level must be a true one here, and not only a scale.
    shift = 0.0 if sample.density else math.log(sample.filling)
    level, rows = shift + (sampler.level or 0.0), []
    for _ in range(_PATH_BOXES):
        scores = field.values(field.noise(random))
        energies = structure.energies(scores)
        filled = _filled_to(structure.with_energies(energies), energies, level)
        shares = np.zeros(len(labels)) if filled.shares is None else filled.shares
        # A hop needs a carrier at one end and a vacancy at the other.
        answer = shares * (1 - 2 * scipy.special.expit(filled.logits))
        by_mean, by_score = (
            np.bincount(labels, v, len(count.sites)) for v in (answer, answer * scores)
        )
        rows.append((shares, shares @ energies - shift, by_mean, by_score * count.widths))
    return _Path(*(np.mean(column, axis=0) for column in zip(*rows, strict=True)))


def _filled_to(material: Material, energies: Floats, level: float) -> Filled:
    bulk = periodic_bulk(material, PURPOSE)

    def overfill(logits: Floats) -> float:
        return float(np.mean(logits + energies)) - level

    return fill_driven(bulk, paired(bulk), level - energies, overfill, 1.0, _PATH_RTOL)


def _fit_error(
    sample: Sample, sampler: Sampler, found: Estimate, path: _Path, random: np.random.Generator
) -> float:
    """The standard error that the fitted means, widths and correlation leave: Eq. (23).

    The fit is repeated on films drawn from its own model, a parametric bootstrap.
    """
    fit, model, part = sample.fit, sample.model, sample.bulk.part
    if not model.widths.any():
        return 0.0
    common = ~rare_species(sample.count) & (model.widths > 0)
    by_mean = (found.slope * found.by_mean - path.by_mean) * common
    by_width = (found.slope * found.by_width - path.by_width) * common * sample.estimated
    by_correlation = noise = 0.0
    if model.terms:
        effect = sampler.effect_of_correlation(_WEAKER)
        by_correlation, noise = effect.value / (_WEAKER - 1), effect.standard_error / (1 - _WEAKER)
    field, labels = RandomField(part.cell, part.located(PURPOSE), model), model.states.labels
    errors = []
    for _ in range(_REFITS):
        scores = field.values(field.noise(random))
        again = fit.refit(model.states.means[labels] + model.widths[labels] * scores)
        error = by_mean @ (again.states.means - model.states.means) * sample.per_ev
        widths = again.widths if model.has_tail else again.states.widths
        error += by_width[common] @ np.log(widths[common] / model.widths[common])
        stronger = _strength(again, part) / _strength(model, part) - 1 if model.terms else 0.0
        errors.append(math.hypot(error + by_correlation * stronger, noise * stronger))
    return math.sqrt(np.mean(np.square(errors)) * (1 + sample.growth))


def _strength(model: EnergyModel, part: Material) -> float:
    """The correlation over the first few shells, which a carrier crosses to leave a well."""
    return float(
        model.correlation(
            extent_of(part.cell, part.located(PURPOSE)).resolution * np.array([1.0, 2.0, 3.0])
        ).sum()
    )


def _structure_reach(
    structure: Structure, sample: Sample, found: Estimate, path: _Path, unit: Material
) -> Reach:
    """From this one arrangement of the molecules and species: Eq. (15).

    A field drives carriers into dead ends, which are part of the arrangement. They show in a box
    whose sites all have their species' mean energy.
    """
    labels = structure.labels
    bulk = periodic_bulk(
        structure.with_energies(structure.energies(np.zeros(len(labels)))), PURPOSE
    )
    held = scipy.special.expit(fill_box(bulk, paired(bulk), sample.filling, _PATH_RTOL).logits)
    # Each species holds the share of the carriers that the sampling found.
    held = held / np.bincount(labels, held)[labels] - 1 / structure.count.sites[labels]
    others = -found.slope * found.by_mean[labels] * held
    tensor = np.outer(bulk.field, bulk.field)
    # The box is whole copies of the unit, which alone is a sample.
    shares, others = (values.reshape(-1, unit.size).sum(axis=0) for values in (path.shares, others))
    scatter = scatter_of(unit, tensor, shares, others, 0.0)
    if scatter is None:
        sample.findings.caveats.append(
            "the box is too thin to show its own scatter; use a wider one"
        )
        return Reach.either_way(math.inf)
    sample.findings.caveats.extend(near_percolation(sample.bulk.kept, scatter.coarseness, True))
    return Reach.either_way(scatter.reach * math.sqrt(scatter.variance))

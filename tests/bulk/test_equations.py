"""The equations of docs/theory.md on the material, each against a value that is found otherwise."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import scipy

import nxgrw
from examples.shapes import blend, energies_of, grid, independent, smoothed
from nxgrw._bulk.anisotropy import CurrentPath, anisotropy_of, resting_tensor, short_box_error
from nxgrw._bulk.counting import IdealCount
from nxgrw._bulk.interval import gain_in_a_field, rare_species_error
from nxgrw._bulk.mobility import BoxMobility, PlainMobility, TrapHistogram, TrappedMobility
from nxgrw._bulk.new_boxes import share_error
from nxgrw._bulk.own_box import scatter_of, structure_error
from nxgrw._bulk.request import Request
from nxgrw._bulk.sample import statistics_of
from nxgrw._bulk.sampling import BoxesWithWells, MeanOverBoxes, PlainBoxes, VariedBoxes
from nxgrw._bulk.supercell import LargeBox, repeat_cell_of
from nxgrw._graph.conversion import to_material
from nxgrw._transport.box.bulk import periodic_bulk
from nxgrw._transport.box.filling import fill_at_rest, paired
from tests.helpers import close, disordered

THERMAL = scipy.constants.k * 300 / scipy.constants.e
CUBE = (10, 10, 10)


def bulk_of(G, field=0):
    nxgrw.set_rates(G, field=field)
    return periodic_bulk(to_material(G), "a test")


def shape_at_rest(bulk):
    return anisotropy_of(bulk, resting_tensor(bulk, np.zeros(bulk.part.size)))


def large_box(energies, sigma, field, density=0.0, side=12):
    sample = statistics_of(
        bulk_of(grid(CUBE, (0.01,) * 3, energies), field), density, Request(sigma)
    )
    unit = repeat_cell_of(sample, None)
    return sample, LargeBox(unit.material, unit.labels, unit.shape, np.full(3, side))


def mean_occupation(level, mean, width):
    def integrand(z):
        return scipy.stats.norm.pdf(z) * scipy.special.expit(level - mean - width * z)

    return scipy.integrate.quad(integrand, -15, 10, points=[-width, 0], epsabs=0)[0]


def test_12_the_ideal_count():
    count = IdealCount(np.array([900, 100]), np.array([0.0, -6.0]), np.array([4.0, 1.5]))
    expected = [900 * mean_occupation(-9, 0, 4), 100 * mean_occupation(-9, -6, 1.5)]
    assert count.by_species(-9) == close(expected, 1e-4)


def test_the_share_of_sites_that_hold_the_carriers():
    count = IdealCount(np.array([1000]), np.zeros(1), np.array([3.0]))
    assert count.holding_share(-80) == close(math.exp(-9), 1e-3)
    assert count.holding_share(40) == close(1, 1e-6)


def test_13_the_boxs_network_at_the_ideal_level():
    G = grid((6, 6, 6), (0.01,) * 3, independent((6, 6, 6), 0.1, 0))
    result, energies = nxgrw.material_mobility(G, density=0.05, true_sigma=0.1), energies_of(G)
    level = result.fermi_level / THERMAL
    assert mean_occupation(level, energies.mean() / THERMAL, 0.1 / THERMAL) == close(0.05, 1e-4)
    filled = scipy.special.expit(level - energies / THERMAL)
    pairs = [(i, j, arc) for i, j, arc in G.edges(data=True) if i < j]
    roots = np.sqrt([arc["rate"] * filled[i] * (1 - filled[j]) for i, j, arc in pairs])[:, None]
    steps = np.array([[arc["dx"], arc["dy"], arc["dz"]] for _, _, arc in pairs])
    rises = np.array([np.eye(216)[j] - np.eye(216)[i] for i, j, _ in pairs])
    shifts = np.linalg.lstsq(roots * rises, -roots * steps)[0]
    power = np.sum((roots * (steps + rises @ shifts)) ** 2) / 3
    assert result.mobility == close(1e-14 * power / (THERMAL * 0.05 * 216), 1e-5)


@pytest.mark.slow
def test_13_long_waves_raise_it_by_a_sixth_of_their_variance():
    G = nxgrw.lattice((14,) * 3, sigma=0.1, correlated="dipolar", seed=0, periodic=True)
    with pytest.warns(nxgrw.ResultWarning, match="correlation length"):
        without = nxgrw.material_mobility(G, true_sigma=0.1)
    polar = nxgrw.material_mobility(G, true_sigma=0.1, correlated="dipolar")
    # The correlation is 0.76/r, and Madelung's constant of a cubic lattice is 2.837.
    missing = 0.76 * 2.837 / 14 * (0.1 / THERMAL) ** 2
    assert math.log(polar.mobility / without.mobility) == close(missing / 6, 0.15)


@pytest.mark.parametrize("score", [-2.5, 0.3])
def test_14_what_one_site_adds_to_the_count(score):
    sites, width, level = 10**6, 3.1, -7.0
    count = IdealCount(np.array([sites]), np.zeros(1), np.array([width]))
    through_mean, through_width = count.influences(level, np.zeros(1, int), np.array([score]))
    moved = count._replace(means=np.array([width * score / sites]))
    widened = count._replace(widths=count.widths * math.sqrt((sites + score**2) / (sites + 1)))
    before = count.log_odds(level)
    assert through_mean[0] == close(moved.log_odds(level) - before, 1e-3)
    assert through_width[0] == close(widened.log_odds(level) - before, 1e-3)


@pytest.mark.slow
def test_15_one_box_tells_how_far_others_scatter():
    """Each box has uneven couplings of its own, and is solved."""
    logs, variances = [], []
    for seed in range(60):
        bulk = bulk_of(grid((7, 7, 7), (0.01,) * 3, np.zeros(343), spread=0.25, seed=seed))
        filled = fill_at_rest(bulk, paired(bulk), np.zeros(343), 0.5, 1e-6)
        shape = anisotropy_of(bulk, filled.tensor)
        scatter = scatter_of(bulk.part, shape, filled.tensor, filled.shares, np.zeros(343), 0.0)
        logs.append(math.log(filled.mobility(bulk)))
        variances.append(scatter.variance)
    # In so small a box the allowance for short waves adds a third, so it errs on the wide side.
    assert 1 < np.mean(variances) / np.var(logs, ddof=1) < 2


def test_15_what_sites_add_independently_has_the_variance_of_their_sum():
    bulk = bulk_of(grid((20, 20, 20), (0.01,) * 3, np.zeros(8000)))
    shape, even = shape_at_rest(bulk), np.full(8000, 1 / 8000)
    added = np.random.default_rng(0).normal(0, 1e-3, (30, 8000))
    found = [scatter_of(bulk.part, shape, np.eye(3), even, u, 0.0).variance for u in added]
    # The allowance for short waves may only add to it.
    assert 1 < np.mean(found) / (8000 * 1e-3**2) < 1.35


def test_15_in_a_field_the_interval_holds_the_mean_of_a_long_tail():
    """What dead ends hold is taken to be lognormal, so a typical box has less than the mean."""
    bulk = bulk_of(grid(CUBE, (0.01,) * 3, np.zeros(1000)), 1e7)
    shape, even = shape_at_rest(bulk), np.full(1000, 1e-3)
    random = np.random.default_rng(0)
    too_fast = []
    for _ in range(300):
        held = np.exp(random.normal(0, 2, 1000) - 2)
        others = -held / held.sum()
        part = structure_error(bulk, bulk.part, shape, np.eye(3), even, others)
        too_fast.append((-math.log(held.mean()), *part.half_widths))
    errors, down, _ = np.transpose(too_fast)
    # It should be 2.5 %, which 300 boxes tell to 0.9 %.
    assert np.mean(errors > down) < 0.043


@pytest.mark.parametrize("is_estimated", [False, True])
def test_16_a_rare_species(is_estimated):
    count = IdealCount(np.array([990, 10]), np.array([0.0, -30.0]), np.array([0.0, 2.0]))
    half_widths = rare_species_error(
        count, np.array([False, True]), np.array([False, is_estimated]), -200.0, 1.0
    )
    random = np.random.default_rng(1)
    widths = 2 / random.standard_normal((10**5, 10)).std(axis=1, ddof=1) if is_estimated else 2.0
    means = widths * random.standard_normal(10**5) / math.sqrt(10)
    low, high = np.quantile(means - (widths**2 - 4) / 2, [0.025, 0.975])
    assert half_widths == close((-low, high), 0.12)


def test_18_the_unevenness_of_the_stacks():
    bulk = bulk_of(grid(CUBE, (0.02, 2e-4, 2e-4), np.zeros(1000)))
    x, y, _ = bulk.part.positions.T
    # What varies along a stack does not count, and nor does a difference between kinds.
    shares = (1 + 0.3 * (-1) ** y + 0.4 * (-1) ** x) / 1000
    paths = [CurrentPath(shares, shares, 0.0)]
    shape, alike, by_row = shape_at_rest(bulk), np.zeros(1000, int), y.astype(int) % 2
    assert short_box_error(bulk.part, shape, alike, paths).half_widths == close(
        (2 * math.log(1.09), 0), 1e-9
    )
    assert short_box_error(bulk.part, shape, by_row, paths).half_widths.down < 1e-12


def test_19_and_20_the_harmonic_mean_and_its_interval():
    sample, box = large_box(independent(CUBE, 0.05, 0), 0.05, 0, side=3)
    slownesses = np.array([1.0, 2.0, 4.0, 5.0])
    quantity = PlainMobility(PlainBoxes(box, sample.statistics()))
    pooled = quantity.pool([BoxMobility(1 / s, 1.0) for s in slownesses])
    assert math.exp(pooled.log_value) == close(1 / 3, 1e-12)
    high = scipy.stats.t.interval(0.95, 3, scale=scipy.stats.sem(slownesses))[1]
    assert pooled.half_width == close(high / 3, 1e-9)


@pytest.mark.slow
def test_21_and_22_wells_in_a_weak_field_hold_what_the_ideal_count_says():
    """Each site then has Boltzmann's odds, so their mean tells if depths and weights are right."""
    sample, box = large_box(smoothed(CUBE, 0.09, 0.8, 0, share=0.5), 0.09, 1e5, side=20)
    boxes, random = BoxesWithWells(box, sample.statistics(), 1.0), np.random.default_rng(0)
    assert sample.model.terms
    means, sites = [], []
    for _ in range(40):
        drawn = boxes.draw(random)
        traps = TrappedMobility(boxes).solve(drawn).summary
        centre = np.average(traps.log_odds, weights=traps.shares)
        means.append(traps.shares @ np.exp(traps.log_odds - centre))
        sites.append(drawn.planted.wells.weights.sum())
    assert np.mean(sites) == close(25, 0.2)
    assert np.mean(means) == close(math.exp((0.09 / THERMAL) ** 2 / 2), 0.07)


def test_23_one_factor_fills_the_traps_to_the_density():
    sample, box = large_box(independent(CUBE, 0.05, 0), 0.05, 1e7, density=1e-4, side=5)
    traps = TrapHistogram(np.log([1e-12, 1e-6]), np.array([0.9998, 2e-4]), 0.0)
    pooled = TrappedMobility(BoxesWithWells(box, sample.statistics(), 1.0)).pool([traps, traps])
    current = scipy.optimize.brentq(
        lambda j: 0.9998 / (1 + 1e12 / j) + 2e-4 / (1 + 1e6 / j) - 1e-4, 1, 1e9
    )
    # From nm/s over V/m to cm²/(V s).
    assert math.exp(pooled.log_value) == close(1e-5 * current / 1e-4 / 1e7, 1e-9)
    assert pooled.slope == close(2, 0.03)


@pytest.mark.slow
def test_24_the_error_from_a_fitted_width():
    G = disordered(CUBE, 0.09, periodic=True, field=1e5)
    result = nxgrw.material_mobility(G)
    narrower, wider = (
        nxgrw.material_mobility(
            disordered((20,) * 3, sigma, periodic=True), true_sigma=sigma
        ).mobility
        for sigma in result.sigma * np.exp([-0.02, 0.02])
    )
    error = math.log(narrower / wider) / 0.04 / math.sqrt(2 * 1000)
    assert math.log(result.uncertainty["energies"]) == close(1.96 * error, 0.25)
    grown = nxgrw.grow(G, (2, 2, 2), seed=0)
    nxgrw.set_rates(grown, field=1e5)
    inherited = math.log(nxgrw.material_mobility(grown).uncertainty["energies"])
    assert inherited == close(1.96 * error * math.sqrt(1 + 1 / 8), 0.3)


@pytest.mark.parametrize("field", [1e4, 3e6, 2e7])
def test_25_long_waves_in_a_field(field):
    """One weak wave along the field is solved, and the same law is averaged over directions."""
    sites, variance = 40, 1e-3
    number = 2 * np.pi / sites
    wave = math.sqrt(2 * variance) * THERMAL * np.cos(number * np.arange(sites))
    rings = [grid((sites, 1, 1), (0.01, 0, 0), energies) for energies in (wave, 0 * wave)]
    drive = bulk_of(rings[0], field).drive
    nxgrw.set_rates(rings[1], field=field)
    wavy, flat = (nxgrw.steady_state(ring, rtol=1e-10).mobility for ring in rings)

    def felt(cosine, number):
        return (number * cosine) ** 2 / (number**2 + (drive * cosine) ** 2)

    assert math.log(wavy / flat) == close(-variance * felt(1, number), 0.15)
    cube = bulk_of(grid(CUBE, (0.01,) * 3, np.zeros(1000)), field)
    mean = scipy.integrate.quad(felt, 0, 1, args=(3.0192 / 10,))[0]
    assert gain_in_a_field(variance, 2.0, cube) == close(-variance * mean / 4, 1e-4)


def test_26_the_error_of_a_counted_share():
    sample = statistics_of(bulk_of(blend(CUBE, 0.2, 0.3, 0)), 0.0, Request())
    rare = sample.count.sites.argmin()
    share = sample.count.sites[rare] / 1000

    class CubeOfTheShare:
        boxes = SimpleNamespace(statistics=sample.statistics(is_mixture=True))

        def varied(self, variations):
            shares = [v.ideal.sites[rare] / v.ideal.sites.sum() for v in variations]
            return VariedBoxes([share], [[other] for other in shares])

        def pool(self, shares):
            return MeanOverBoxes(3 * math.log(shares[0]), np.zeros(1), slope=1.0)

    wilson = scipy.stats.binomtest(round(1000 * share), 1000).proportion_ci(method="wilson")
    expected = (3 * math.log(share / wilson.low), 3 * math.log(wilson.high / share))
    error = share_error(sample, CubeOfTheShare(), 1000)
    assert error.half_widths(CubeOfTheShare().pool) == close(expected, 0.005)

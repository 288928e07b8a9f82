"""The block sampler is exact for any blocks, so these tests cut them at random."""

import itertools
import warnings
from unittest import mock

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import nxgrw
from nxgrw._engine.chains import Arcs
from nxgrw._engine.quantities import Race, Walk, course_across
from nxgrw._engine.quantities.sampling import block_modes
from nxgrw._engine.quantities.sampling.block_runs import block_by_block
from nxgrw._engine.quantities.sampling.blocks import cut_into_blocks
from tests.helpers import close, disordered, graph

RUNS = 4000
# Each of the few hundred comparisons here fails by chance once in 100,000 times.
MOST_DEVIATIONS = 4.5
LEAST_P = 1e-5


def random_blocks(most, seed):
    def winner(race):
        job = race._job
        order = np.random.default_rng(seed).permutation(len(job.course.advances)).astype(np.uint32)
        blocks = cut_into_blocks(job.course, order, most)
        modes = block_modes.unsolved_modes(blocks, job.carriers)
        return block_by_block(blocks, modes, job.carriers)

    return mock.patch.object(Race, "winner", winner)


@st.composite
def small_films(draw, depth=4.0, imbalances=(0.0, 0.0, 1.0)):
    """A path with random further pairs, some weak, and perhaps some out of balance."""
    size = draw(st.integers(5, 9))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    imbalance = draw(st.sampled_from(imbalances))
    energies = random.uniform(0, depth, size + 1)
    pairs = {*itertools.pairwise(range(size + 1))}
    pairs |= {pair for pair in itertools.combinations(range(size + 1), 2) if random.random() < 0.3}
    G = nx.DiGraph()
    for i, j in sorted(pairs):
        link = random.choice([1.0, 1.0, 0.3, 0.03])
        for tail, head in ((i, j), (j, i)):
            rise = energies[head] - energies[tail] + imbalance * random.normal()
            G.add_edge(tail, head, rate=link * np.exp(-max(rise, 0.0)))
    return G, [0, 1, 2, 3], [size]


def assert_exact(G, sources, sinks, carriers, seed):
    options = {"carriers": carriers}
    result = nxgrw.kinetic_monte_carlo(
        G, sources, sinks, runs=RUNS, transit=True, seed=seed, **options
    )
    exact = nxgrw.time_of_flight(G, sources, sinks, **options)
    assert abs(result.tau_mean - exact.tau_mean) < MOST_DEVIATIONS * exact.tau_std / RUNS**0.5
    error = result.tau_transit_standard_error
    assert abs(result.tau_transit - exact.tau_transit) < MOST_DEVIATIONS * error
    survival = nxgrw.master_equation(G, sources, sinks, **options).survival
    assert scipy.stats.kstest(result.times, lambda times: 1 - survival(times)).pvalue > LEAST_P
    return result


@given(small_films(), st.integers(1, 4), st.integers(2, 9), st.integers(0, 10**6))
def test_means_and_distributions_are_exact_for_any_blocks(film, carriers, most, seed):
    with random_blocks(most, seed):
        assert_exact(*film, carriers, seed)


@given(small_films(depth=60.0, imbalances=(0.0,)), st.integers(1, 4), st.integers(0, 10**6))
def test_a_cold_block_keeps_its_slow_modes(film, carriers, seed):
    """Its rates span 26 decades. Few steps are wasted, since all its sites are in one block."""
    G, sources, sinks = film
    options = {"carriers": carriers, "runs": RUNS, "seed": seed, "max_steps": 100}
    with random_blocks(9, seed), warnings.catch_warnings():
        # A rare trap may leave the mean unknown, which the proven deviation does not mind.
        warnings.simplefilter("ignore", nxgrw.ResultWarning)
        result = nxgrw.kinetic_monte_carlo(G, sources, sinks, **options)
    assert result.cut_off == 0
    exact = nxgrw.time_of_flight(G, sources, sinks, carriers=carriers)
    assert abs(result.tau_at_least - exact.tau_mean) < MOST_DEVIATIONS * exact.tau_std / RUNS**0.5
    times = np.quantile(result.times, [0.1, 0.5, 0.9])
    solved = nxgrw.transient(G, sources, sinks, carriers=carriers, times=times, rtol=1e-3)
    assert solved.survival == pytest.approx([0.9, 0.5, 0.1], abs=MOST_DEVIATIONS / 2 / RUNS**0.5)


@pytest.mark.parametrize("carriers", [1, 2])
def test_a_film_at_77_kelvin(carriers):
    G = disordered((4, 2, 2), 0.1, periodic=False, temperature=77, field=5e7)
    exact = nxgrw.time_of_flight(G, carriers=carriers)
    result = nxgrw.kinetic_monte_carlo(
        G, carriers=carriers, precision=0.01, method="blocks", seed=0
    )
    assert result.method == "blocks"
    assert abs(result.tau_mean - exact.tau_mean) < 3 * result.standard_error


def test_full_blocks_behind_weak_links():
    triangles = [
        (i + a, i + b, 1e9) for i in (0, 3) for a, b in itertools.permutations(range(3), 2)
    ]
    G = graph(*triangles, (2, 3, 1.0), (5, 6, 0.3))
    with random_blocks(3, 0):
        result = assert_exact(G, [0, 1, 2, 3, 4], [6], 5, 0)
    assert result.steps.mean() < 100


def test_a_quick_hop_after_a_long_stay_keeps_its_digits():
    """After 1e9 s, a race of femtoseconds decides whether the carrier falls into a second trap."""
    G = graph((0, 1, 1e-9), (1, 2, 3e14), (1, 3, 1e14), (2, 1, 1e14), (2, 4, 3e14), (3, 4, 1e-9))
    with random_blocks(2, 0):
        assert_exact(G, [0], [4], 1, 0)


def one_block(rates, exits, carriers):
    size = len(exits)
    tails, heads = np.nonzero(np.column_stack((rates, exits)))
    arcs = Arcs(size + 1, tails, heads, np.column_stack((rates, exits))[tails, heads])
    course = course_across(Walk(arcs, np.arange(size + 1) == size), arcs, None)
    blocks = cut_into_blocks(course, np.arange(len(course.advances), dtype=np.uint32), size)
    modes = block_modes.unsolved_modes(blocks, carriers)
    block_modes.solve_block(blocks, modes, 0, carriers)
    count = modes.counts[carriers, 0]
    return modes.store[modes.offsets[carriers, 0] :].reshape(-1, count)


def test_a_blocks_modes_give_the_exponential_of_its_generator_eq_41():
    random = np.random.default_rng(0)
    weights, links, exits = random.random(5), random.random((5, 5)), random.random(5)
    rates = (links + links.T) * (1 - np.eye(5)) * weights
    states = sorted(itertools.combinations(range(5), 2), key=lambda state: state[::-1])
    generator = np.zeros((10, 10))
    for (r, before), (s, after) in itertools.permutations(enumerate(states), 2):
        if len(moved := set(before) - set(after)) == 1:
            generator[r, s] = rates[*moved, *(set(after) - set(before))]
    generator -= np.diag(generator.sum(axis=1) + [exits[list(state)].sum() for state in states])

    table = one_block(rates, exits, 2)
    decays, vectors = table[0], table[5:]
    chances = vectors.T * np.exp(-0.3 * decays) @ vectors / (vectors**2).sum(axis=0)[:, None]
    assert chances == close(scipy.linalg.expm(0.3 * generator), 1e-10)


@pytest.mark.parametrize(("factor", "is_split"), [(1.0, False), (1 + 1e-7, True)])
def test_modes_that_miss_a_states_exit_time_split_the_block_there(factor, is_split):
    table = one_block(np.array([[0, 20.0], [20.0, 0]]), np.array([1.0, 0.0]), 1)
    times, attempts = np.array([2.0, 2.05 * factor]), np.array([21.0, 20.0])
    block_modes._mark_splits(table, np.ones(2), times, attempts)
    assert (table[4] == 0).tolist() == [False, is_split]


def test_a_block_that_is_split_stays_exact_and_still_spares_its_trap():
    """Down a cascade of equal rates the modes cancel to many digits. At its foot is a busy pair."""
    cascade = [arc for i in range(6) for arc in ((i, i + 1, 1.0), (i + 1, i, 1e-8))]
    G = graph(*cascade, (6, 7, 1e9), (7, 6, 1e9), (7, 8, 0.5))
    with random_blocks(8, 0):
        result = assert_exact(G, [0], [8], 1, 0)
    assert 4 <= result.steps.min() <= result.steps.max() < 10


def exact_velocity(G, carriers):
    """Per carrier along x, from a dense solve of the exclusion graph."""
    states = {frozenset(s): k for k, s in enumerate(itertools.combinations(G, carriers))}
    generator = np.zeros((len(states), len(states)))
    drift = np.zeros(len(states))
    for state, k in states.items():
        for i, j, arc in G.edges(state, data=True):
            if j == i or j not in state:
                generator[k, states[state - {i} | {j}]] += arc["rate"]
                generator[k, k] -= arc["rate"]
                drift[k] += arc["rate"] * arc["dx"]
    (weights,) = scipy.linalg.null_space(generator.T / np.abs(generator).max()).T
    return weights @ drift / weights.sum() / carriers


@st.composite
def small_crystals(draw):
    """Up to five sites in a cell of 1 nm, joined to several images of itself and the others."""
    size = draw(st.integers(2, 5))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    places, energies = random.random(size), random.uniform(0, 3, size)
    G = nx.MultiDiGraph(field_x=1e7, field_y=0.0, field_z=0.0)
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        for image in (1,) if i == j else (-1, 0, 1):
            if j == i + 1 or random.random() < 0.5:
                dx = places[j] + image - places[i]
                link = random.choice([1.0, 0.1])
                rise = energies[j] - energies[i] - 2 * dx
                G.add_edge(i, j, rate=link * np.exp(-rise / 2), dx=dx, dy=0.0, dz=0.0)
                G.add_edge(j, i, rate=link * np.exp(rise / 2), dx=-dx, dy=0.0, dz=0.0)
    return G, draw(st.integers(1, size - 1))


@given(small_crystals(), st.integers(2, 5), st.integers(0, 10**6))
def test_a_crystal_with_several_images_drifts_exactly(crystal, most, seed):
    G, carriers = crystal
    with random_blocks(most, seed):
        result = nxgrw.bulk_monte_carlo(G, carriers=carriers, precision=0.01, seed=seed)
    exact = exact_velocity(G, carriers) * 1e-5 / 1e7
    assert abs(result.mobility - exact) < 5 * result.standard_error


@pytest.mark.parametrize(("carriers", "temperature"), [(1, 300), (3, 300), (10, 300), (2, 150)])
@pytest.mark.parametrize("method", ["blocks", "hops"])
def test_a_periodic_box_drifts_exactly(carriers, temperature, method):
    G = disordered(
        (4, 3, 1), 0.08, periodic=(True, True, False), field=1e8, temperature=temperature
    )
    result = nxgrw.bulk_monte_carlo(G, carriers=carriers, precision=0.01, method=method, seed=0)
    assert result.method == method
    assert result.standard_error <= 0.01 * result.mobility
    exact = exact_velocity(G, carriers) * 1e-5 / 1e8
    assert abs(result.mobility - exact) < 3.5 * result.standard_error

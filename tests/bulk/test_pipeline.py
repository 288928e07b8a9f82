"""The stages of the estimator, each by itself."""

import dataclasses
import math

import numpy as np
import pytest

import nxgrw
from examples.shapes import blend, grid, independent
from nxgrw._bulk.anisotropy import CurrentPath
from nxgrw._bulk.new_boxes import solve_new_boxes
from nxgrw._bulk.plan import plan_for
from nxgrw._bulk.request import Request
from nxgrw._bulk.sample import statistics_of
from nxgrw._bulk.sampling import BoxesAtThreshold, BoxesWithWells, MeanOverBoxes, SolvedBox
from nxgrw._graph.conversion import to_material
from nxgrw._transport.box.bulk import periodic_bulk
from tests.helpers import close

CUBE = (10, 10, 10)


def cube(sigma, couplings=(0.01,) * 3):
    return grid(CUBE, couplings, independent(CUBE, sigma, 0))


def sample_for(G, field, **stated):
    nxgrw.set_rates(G, field=field)
    return statistics_of(periodic_bulk(to_material(G), "a test"), 0.0, Request(**stated))


@pytest.mark.parametrize(
    ("build", "field", "words"),
    [
        (lambda: cube(0), 1e7, "own box, since it is a crystal"),
        (
            lambda: grid(CUBE, (0.01,) * 3, 0.0, spread=0.3),
            0,
            "own box, since each species has one",
        ),
        (lambda: cube(0.05), 0, "own box, at the material's Fermi level"),
        (lambda: cube(0.05), 5e7, "8,000 sites with new energies, since one box has too few deep"),
        (lambda: cube(0.12), 5e7, "8,000 sites with new energies, and planted wells, since"),
        (lambda: cube(0.05, (0.02, 2e-4, 2e-4)), 0, "new energies, since the film is too short"),
        (lambda: blend(CUBE, 0.6, 0.3, 0), 0, "new species and energies, since one box of a blend"),
    ],
)
def test_the_plan_says_what_is_solved_and_why(build, field, words):
    assert words in plan_for(sample_for(build(), field), None).in_words()


def test_the_summary_says_what_was_solved():
    G = cube(0.05)
    nxgrw.set_rates(G)
    result = nxgrw.material_mobility(G)
    assert "the film's own box" in result.to_dict()["solved"]
    assert result.solved in str(result)


def test_planning_leaves_the_sample_as_it_was():
    sample = sample_for(blend(CUBE, 0.32, 0.35, 0), 0)
    first, second = plan_for(sample, None), plan_for(sample, None)
    assert first.in_words() == second.in_words()
    assert first.lack == second.lack
    assert not sample.findings.caveats
    with pytest.raises(dataclasses.FrozenInstanceError):
        sample.density = 0.1


class BoltzmannFactor:
    """Its mean over the sites, which a box's wells must complete."""

    def __init__(self, boxes):
        self.size = boxes.box.size

    def solve(self, drawn):
        wells, changes, is_shallow, steady, _ = drawn.planted
        total = np.exp(-drawn.energies[is_shallow]).sum()
        total += wells.weights @ np.exp(-drawn.energies - changes)[wells.sites]
        return SolvedBox(total / self.size, CurrentPath(steady.shares, steady.occupation, 0.0))

    def pool(self, boxes):
        return MeanOverBoxes(math.log(np.mean(boxes)), np.array(boxes) / np.mean(boxes), slope=1.0)


def test_another_quantity_is_pooled_over_the_same_boxes_and_wells():
    sample = sample_for(cube(0.12), 1e6, sigma=0.12)
    way = plan_for(sample, None).way
    assert isinstance(way.boxes, BoxesWithWells)
    random = np.random.default_rng(0)
    survey = solve_new_boxes(sample, way, BoltzmannFactor, 0.05, random)
    outcome = survey.outcome(BoltzmannFactor(way.boxes).pool)
    assert outcome.value == close(math.exp(sample.count.widths[0] ** 2 / 2), 0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:it conducts far better along")
@pytest.mark.parametrize("seed", [2, 8])
def test_a_film_that_percolates_by_chance_is_not_taken_for_its_material(seed):
    """Guests percolate from 31.2 %. These films do at 30 %, and are 1,000 times too fast."""
    G = blend(CUBE, 0.3, 0.4, seed)
    plan = plan_for(sample_for(G, 0), None)
    assert plan.box_mobility > 1e-4
    assert isinstance(plan.way.boxes, BoxesAtThreshold)

    # With couplings of their own the guests must stay where they are, and the box cannot tell.
    guests = [node for node, name in G.nodes(data="species") if name == "guest"]
    for *_, arc in G.subgraph(guests).edges(data=True):
        arc["coupling"] *= 2
    nxgrw.set_rates(G)
    with pytest.warns(nxgrw.ResultWarning, match="barely percolate"):
        assert nxgrw.material_mobility(G).interval == (0, math.inf)


@pytest.mark.slow
def test_well_under_the_threshold_such_a_film_is_not_taken_for_stacks():
    plan = plan_for(sample_for(blend(CUBE, 0.3, 0.4, 29), 0), None)
    assert plan.box_mobility > 1e-4
    assert not plan.lack.caveats
    assert plan.way.boxes.box.material.cell.widths().min() > 15

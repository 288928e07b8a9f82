"""Telling a random mixture from a blend whose species matter to its structure."""

import numpy as np
import pytest

from examples.shapes import grid, smoothed
from nxgrw._graph.conversion import to_material
from nxgrw._physics.geometry.mixing import is_randomly_mixed

CUBE = (10, 10, 10)
X, Y, Z = np.indices(CUBE).reshape(3, -1)


@pytest.fixture(scope="module")
def stacks():
    G = grid(CUBE, (0.02, 0.002, 0.002), np.zeros(1000), spread=0.3)
    return to_material(G)


def labelled(material, kinds):
    return material.replace(species=np.array([f"kind {kind}" for kind in kinds], object))


def at_random(seed, kinds=2):
    return np.random.default_rng(seed).integers(kinds, size=1000)


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [2, 3])
def test_nearly_all_random_blends_pass(stacks, kinds):
    passed = [is_randomly_mixed(labelled(stacks, at_random(seed, kinds))) for seed in range(20)]
    assert sum(passed) >= 18


@pytest.mark.parametrize(
    "kinds",
    [
        np.zeros(1000),
        np.arange(1000) < 10,
        (X + Y + Z) % 2,
        at_random(0)[10 * Y + Z],
        smoothed(CUBE, 1.0, 1.0, 0, share=0.4) > 0,
        smoothed(CUBE, 1.0, 2.5, 0, share=0.15) > 0,
    ],
    ids=["pure", "a few traps", "rock salt", "pure stacks", "clusters", "faint domains"],
)
def test_other_arrangements_do_not(stacks, kinds):
    assert not is_randomly_mixed(labelled(stacks, kinds))


@pytest.mark.parametrize("column", ["couplings", "reorganizations"])
def test_nor_do_species_with_values_of_their_own(stacks, column):
    kinds = at_random(0)
    factors = 1 + 0.5 * kinds[stacks.tails] * kinds[stacks.heads]
    changed = stacks.replace(**{column: factors * getattr(stacks, column)})
    assert is_randomly_mixed(labelled(stacks, kinds))
    assert not is_randomly_mixed(labelled(changed, kinds))

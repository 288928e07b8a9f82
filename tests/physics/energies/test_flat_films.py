"""The correlation of the energies on chains, wires and monolayers."""

import numpy as np
import pandas as pd
import pytest

import nxgrw
from examples.shapes import energies_of, grid, independent, smoothed
from tests.helpers import close

CHAIN, SHEET = (1000, 1, 1), (32, 32, 1)
SKEWED = [[1000, 0, 0], [3, 5, 0], [-2, 1, 5]]


def correlation_at(G, distance):
    """Between sites this far apart along x."""
    by_place = {
        (round(site["x"], 3), round(site["y"], 3), round(site["z"], 3)): site["energy"]
        for site in G.nodes.values()
    }
    pairs = [
        (energy, by_place[other])
        for (x, y, z), energy in by_place.items()
        if (other := (round(x + distance, 3), y, z)) in by_place
    ]
    return np.corrcoef(np.transpose(pairs))[0, 1]


@pytest.mark.parametrize(
    ("shape", "box", "length"),
    [
        (CHAIN, CHAIN, 1.3),
        (CHAIN, (1000, 5, 5), 1.3),
        (CHAIN, (1000, 500, 500), 8),
        (CHAIN, SKEWED, 1.3),
        ((250, 2, 2), (250, 20, 20), 2),
        ((120, 3, 3), (120, 3, 3), 2),
        (SHEET, SHEET, 1.3),
        (SHEET, (32, 32, 100), 1.3),
    ],
)
def test_growing_keeps_the_correlation(shape, box, length):
    couplings = (0.02, 0.02 * (shape[1] == box[1] != 1), 0)
    film = grid(shape, couplings, smoothed(shape, 0.05, length, 0), box=box)
    grown = nxgrw.grow(film, (8, 1, 1), seed=0)
    assert energies_of(grown).std() == close(energies_of(film).std(), 0.1)
    for distance in (1, round(length + 1), round(4 * length)):
        assert abs(correlation_at(grown, distance) - correlation_at(film, distance)) < 0.13


@pytest.mark.parametrize("shape", [CHAIN, SHEET])
def test_independent_energies_stay_so(shape):
    film = grid(shape, (0.02, 0, 0), independent(shape, 0.05, 0))
    assert abs(correlation_at(nxgrw.grow(film, (8, 1, 1), seed=0), 1)) < 0.04


def test_close_molecules_in_distant_stacks_keep_their_correlation():
    shape, spacings = (60, 4, 4), np.array([0.35, 2, 2])
    sites = pd.DataFrame(np.indices(shape).reshape(3, -1).T * spacings, columns=list("xyz"))
    sites["energy"] = smoothed(shape, 0.05, (0.9, 0, 0), 0)
    model = {"cutoff": 2.01, "coupling": 0.02, "decay_length": 0.3, "reorganization": 0.2}
    film = nxgrw.from_pandas(sites, box=shape * spacings, **model)
    grown = nxgrw.grow(film, (4, 1, 1), seed=0)
    assert correlation_at(grown, 0.35) == close(correlation_at(film, 0.35), 0.15)


def test_a_correlation_along_the_stacks_alone_is_not_dropped_in_silence():
    shape = (10, 10, 10)
    film = grid(shape, (0.02, 0.002, 0.002), smoothed(shape, 0.05, (1.5, 0, 0), 0))
    with pytest.warns(nxgrw.DataWarning, match=r"strongly coupled sites correlate by 0\.[78]"):
        nxgrw.grow(film, (2, 1, 1), seed=0)


def test_a_monolayer_has_no_dipolar_tail():
    film = grid(SHEET, (0.02, 0.02, 0), independent(SHEET, 0.05, 0))
    with pytest.raises(nxgrw.InputError, match="chain or a monolayer"):
        nxgrw.grow(film, (2, 1, 1), seed=0, correlated="dipolar")


@pytest.mark.parametrize("across", [1, 5])
def test_the_papers_correlation_on_a_chain_does_not_depend_on_its_vacuum(across):
    shape = (400, 1, 1)
    films = [grid(shape, (0.02, 0, 0), np.zeros(400), box=(400, w, w)) for w in (across, 400)]
    for film in films:
        nxgrw.draw_energies(film, 0.05, correlated=True, seed=0)
    assert energies_of(films[0]) == pytest.approx(energies_of(films[1]))
    assert correlation_at(films[0], 1) > 0.3

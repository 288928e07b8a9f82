import numpy as np

from nxgrw._bulk.wells import SpacedSites
from nxgrw._physics.geometry.cell import make_cell


def test_sites_keep_their_distance_and_are_drawn_as_often_as_is_said():
    random = np.random.default_rng(0)
    cell = make_cell([[8, 0, 0], [2, 5, 0], [0, 1, 4]])
    positions, metric = random.random((60, 3)) @ cell.vectors, np.diag([1 / 3, 1 / 2, 1 / 2])
    rates, choice = np.exp(random.standard_normal(60)), SpacedSites(cell, positions, metric)
    draws, counts, said = 1500, np.zeros(60), np.zeros(60)
    for _ in range(draws):
        sites, chances = choice.draw(rates, random)
        counts[sites] += 1
        said[sites] = chances
    first, second = np.triu_indices(len(sites), 1)
    apart = cell.nearest_image(positions[sites[first]] - positions[sites[second]])
    assert np.linalg.norm(apart @ metric, axis=1).min() > 0.999
    seen = counts > 0
    scores = (counts - draws * said)[seen] / np.sqrt(draws * said * (1 - said))[seen]
    assert np.mean(scores**2) < 1.6

import re

import numpy as np
import pandas as pd
import pytest
import scipy.spatial

import nxgrw
from nxgrw._base.errors import collecting_warnings


def with_swaps(sites, count, seed=0):
    chosen = np.random.default_rng(seed).choice(len(sites), count, replace=False)
    moved = sites.copy()
    moved.loc[chosen, list("xyz")] = sites.loc[np.roll(chosen, 1), list("xyz")].to_numpy()
    return moved, set(sites["id"][chosen])


def named(message):
    return set(map(int, re.findall(r"\d+", re.search(r"misplaced \((.*?)\)", message)[1])))


@pytest.mark.slow
def test_the_mixed_grid_is_named_on_reading_and_by_describe(cases):
    right, mixed = (pd.read_csv(cases / f"grid_sites{n}.csv") for n in ("", "_mixed"))
    pairs = pd.read_csv(cases / "grid_pairs.csv")
    assert nxgrw.describe(nxgrw.from_pandas(right, pairs, box=12))["suspicious"] == []
    with pytest.raises(nxgrw.InputError, match="misplaced") as warned:
        nxgrw.from_pandas(mixed, pairs, box=12)
    assert named(str(warned.value)) <= set(right["id"][(right != mixed).any(axis=1)])
    film = nxgrw.Film([cases / "grid_sites_mixed.csv", cases / "grid_pairs.csv"], box=12)
    (finding,) = nxgrw.describe(film)["suspicious"]
    assert "misplaced" in finding


@pytest.mark.parametrize("count", [2, 17, 800, 1728])
def test_any_share_of_misplaced_sites(cases, count):
    sites, _ = with_swaps(pd.read_csv(cases / "grid_sites.csv"), count)
    with pytest.raises(nxgrw.InputError, match="in the order that the pairs assume"):
        nxgrw.from_pandas(sites, pd.read_csv(cases / "grid_pairs.csv"), box=12)


@pytest.mark.slow
def test_a_few_misplaced_molecules_of_a_real_film(thiophene):
    G = nxgrw.read_votca(thiophene)
    assert not any("misplaced" in doubt for doubt in nxgrw.describe(G)["suspicious"])
    sites, pairs = nxgrw.to_pandas(G)
    sites, moved = with_swaps(sites, 10)
    with pytest.warns(nxgrw.DataWarning, match="misplaced") as warned:
        nxgrw.from_pandas(sites, pairs.drop(columns=["dx", "dy", "dz", "rate"]))
    assert named(str(warned[0].message)) <= moved


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("long_share", [0.03, 0.3, 1.0])
def test_polymers_among_small_molecules_are_not_misplaced(long_share, seed):
    random, side = np.random.default_rng(seed), 14.0
    beads, owners, centres = [], [], []
    while len(owners) < 9000:
        length = random.integers(10, 40) if random.random() < long_share else 1
        steps = random.standard_normal(3) + 0.7 * random.standard_normal((length, 3))
        chain = side * random.random(3) + np.cumsum(
            0.4 * steps / np.linalg.norm(steps, axis=1)[:, None], 0
        )
        owners += [len(beads)] * length
        beads.append(chain)
        centres.append(chain.mean(axis=0))
    tree = scipy.spatial.KDTree(np.vstack(beads) % side, boxsize=side)
    touching = np.unique(
        np.sort(np.array(owners)[tree.query_pairs(0.75, output_type="ndarray")]), axis=0
    )
    pairs = pd.DataFrame(touching, columns=["i", "j"]).query("i != j").assign(J=0.01)
    sites = pd.DataFrame(centres, columns=list("xyz")).assign(id=range(len(centres)), energy=0.0)
    gaps = (
        np.array(centres)[pairs["j"]] - np.array(centres)[pairs["i"]] + side / 2
    ) % side - side / 2
    pairs[["dx", "dy", "dz"]] = gaps
    with collecting_warnings() as messages:
        nxgrw.from_pandas(sites, pairs, box=side, reorganization=0.2)
    assert not [message for message in messages if "order" in message]

"""Periodic films of awkward shapes, for interval_coverage.py and the tests."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import scipy

import nxgrw

AXES = ((1, 0, 0), (0, 1, 0), (0, 0, 1))


def grid(shape, couplings, energies, *, steps=AXES, box=None, spread=0.0, seed=0, species=None):
    """Sites 1 nm apart, each coupled to those `steps` away. ln(coupling) scatters by `spread`."""
    places = np.indices(shape).reshape(3, -1).T
    sites = pd.DataFrame(places.astype(float), columns=list("xyz"))
    sites["id"] = np.arange(len(places))
    sites["energy"] = energies
    if species is not None:
        sites["species"] = species
    random = np.random.default_rng((seed, 2))
    pairs = []
    for step, coupling in zip(steps, couplings, strict=True):
        if coupling:
            heads = np.ravel_multi_index((places + step).T, shape, mode="wrap")
            scatter = np.exp(spread * random.standard_normal(len(places)))
            vector = dict(zip(("dx", "dy", "dz"), map(float, step), strict=True))
            columns = {"i": sites["id"], "j": heads, "coupling": coupling * scatter}
            pairs.append(pd.DataFrame(columns | vector))
    box = shape if box is None else box
    return nxgrw.from_pandas(sites, pd.concat(pairs), box=box, reorganization=0.23)


def independent(shape, sigma, seed):
    return sigma * np.random.default_rng(seed).standard_normal(np.prod(shape))


def smoothed(shape, sigma, lengths, seed, share=1.0):
    """This `share` of the variance is correlated as a Gaussian, of these `lengths` by axis."""
    random = np.random.default_rng(seed)
    spectra = [
        np.exp(-((2 * np.pi * np.fft.fftfreq(sites) * length) ** 2) / 2)
        for sites, length in zip(shape, np.broadcast_to(lengths, 3), strict=True)
    ]
    spectrum = np.einsum("a,b,c->abc", *(values / values.mean() for values in spectra))
    smooth = np.fft.ifftn(np.fft.fftn(random.standard_normal(shape)) * spectrum**0.5).real.ravel()
    own = random.standard_normal(smooth.size)
    return sigma * (np.sqrt(share) * smooth + np.sqrt(1 - share) * own)


def blend(shape, share, depth, seed, sigma=0.0):
    """Each site is a guest with the probability `share`."""
    is_guest = np.random.default_rng((seed, 1)).random(np.prod(shape)) < share
    energies = independent(shape, sigma, seed) - depth * is_guest
    return grid(shape, (0.01,) * 3, energies, species=np.where(is_guest, "guest", "host"))


def polymer(shape, sigma, seed, turns=0.05, longest=math.inf, ratio=100, is_rod=False):
    """Filled with self-avoiding chains, which turn at this share of their steps or where blocked.

    The coupling is 0.05 eV along a chain, and `ratio` times less between other neighbours. A chain
    that `is_rod` ends where it is blocked.
    """
    random = np.random.default_rng((seed, 4))
    G = grid(shape, (0.05 / ratio,) * 3, independent(shape, sigma, seed))
    is_free = np.ones(len(G), bool)
    for site in random.permutation(len(G)).tolist():
        heading = None
        length = 0
        while is_free[site]:
            is_free[site] = False
            length += 1
            ways = {_vector(arc): head for head, arc in G[site].items() if is_free[head]}
            if not ways or length >= longest or (is_rod and heading and heading not in ways):
                break
            if heading not in ways or random.random() < turns:
                others = sorted(ways.keys() - {heading}) or [heading]
                heading = others[random.integers(len(others))]
            head = ways[heading]
            G[site][head]["coupling"] = G[head][site]["coupling"] = 0.05
            site = head
    nxgrw.set_rates(G)
    return G


def _vector(arc):
    return arc["dx"], arc["dy"], arc["dz"]


def energies_of(G):
    return np.array(list(nx.get_node_attributes(G, "energy").values()))


def derridas_mobility(sigma, field):
    """Of an infinite chain with Marcus rates and independent energies, for σ² < λkT.

    Each term of the sum in B. Derrida, J. Stat. Phys. 31, 433 (1983), is a Gaussian integral.
    """
    thermal, reorganization, drop = 0.025852, 0.23, field * 1e-9
    curvature = 1 / (4 * reorganization * thermal)
    squeeze = 1 - 4 * curvature * sigma**2
    fastest = nxgrw.Marcus()(np.array([-reorganization]), 0.02, reorganization, 300.0)[0]

    def mean_wait(shift):
        offset = reorganization - drop + shift
        return math.exp(curvature * offset**2 / squeeze) / math.sqrt(squeeze) / fastest

    returns = math.exp((sigma / thermal) ** 2) / math.expm1(drop / thermal)
    return 1e-5 / field / (mean_wait(0) + returns * mean_wait(-(sigma**2) / thermal))


def with_traps(G, count, depth, scatter, seed, *, species=None, is_even=False):
    """`count` random sites get the energy −`depth`, which scatters as a Gaussian.

    If the scatter `is_even`, they have its quantiles, so that a few hundred are a fair sample.
    """
    random = np.random.default_rng((seed, 6))
    scores = random.standard_normal(count)
    if is_even:
        scores = scipy.special.ndtri((np.arange(count) + random.random()) / count)
    if species:
        nx.set_node_attributes(G, "host", "species")
    for node, score in zip(
        random.choice(len(G), count, replace=False).tolist(), scores, strict=True
    ):
        G.nodes[node]["energy"] = float(scatter * score - depth)
        if species:
            G.nodes[node]["species"] = species
    nxgrw.set_rates(G)
    return G


def p3ht(folder):
    """The polymer film of https://github.com/cmelab/morphct, from its two tables."""
    return nxgrw.read_tables(
        folder / "singles.csv",
        folder / "pairs.csv",
        columns={"id": 0, "x": 1, "y": 2, "z": 3, "homo": 5, "i": 0, "j": 1, "coupling": 6},
        units={"length": "angstrom", "coupling": "eV"},
        box="85.18963A",
        reorganization=0.3063,
    )

"""Periodic films of awkward shapes, from cubic grids of 1 nm."""

import networkx as nx
import numpy as np
import pandas as pd

import nxgrw

AXES = ((1, 0, 0), (0, 1, 0), (0, 0, 1))


def grid(shape, couplings, energies, *, steps=AXES, box=None, spread=0.0, seed=0, species=None):
    """Each site is coupled to those `steps` away. The couplings' logarithms scatter by `spread`."""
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


def energies_of(G):
    return np.array(list(nx.get_node_attributes(G, "energy").values()))

"""Whether a blend's species are mixed at random over sites that are otherwise alike.

This is a permutation test: what the species' arrangement shows is compared with what it shows once
their labels are shuffled. P. Good, "Permutation, Parametric, and Bootstrap Tests of Hypotheses",
3rd ed., Springer (2005).
"""

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, species_labels
from nxgrw._physics.material import Material

# Enough for each standard deviation to 6 %.
_SHUFFLES = 128
# In standard deviations. A random blend fails one of the tests about once in fifty times. A higher
# limit would let clustering pass that changes the mobility by more than its interval.
_SIGNIFICANT = 3.0
# The distance, in hops, over which a species' share is averaged to look for domains.
_DOMAIN_HOPS = 4
# A smaller spread, in a logarithm or a sum of numbers near 1, is rounding.
_ROUNDING = 1e-6


def is_testable_blend(sites_by_species: Ints) -> bool:
    return len(sites_by_species) > 1 and bool(sites_by_species.min() >= LEAST_SAMPLE)


def is_randomly_mixed(material: Material) -> bool:
    """False too for a pure material, and if a species has too few sites to tell."""
    labels = species_labels(material).labels
    counts = np.bincount(labels)
    if not is_testable_blend(counts):
        return False
    links = _weighted_links(material)
    random = np.random.default_rng(0)
    for species, count in enumerate(counts):
        excess = np.where(labels == species, 1.0, 0.0) - count / material.size
        found = _signs_of_order(links, excess)
        shuffled = [_signs_of_order(links, random.permutation(excess)) for _ in range(_SHUFFLES)]
        allowed = _SIGNIFICANT * np.std(shuffled, axis=0) + _ROUNDING
        if (np.abs(found - np.mean(shuffled, axis=0)) > allowed).any():
            return False
        if len(counts) == 2:
            # The second species is wherever the first is not.
            break
    return True


def _weighted_links(material: Material) -> list[scipy.sparse.csr_array]:
    """The adjacency matrix, and the same weighted by how far ln J and ln λ are from their means."""
    weights = [np.ones(len(material.tails))]
    for column in (material.couplings, material.reorganizations):
        if column is None:
            continue
        logs = np.log(np.abs(column) + np.finfo(float).tiny)
        if logs.std() > _ROUNDING:
            weights.append((logs - logs.mean()) / logs.std())
    ends = (material.tails, material.heads)
    shape = (material.size, material.size)
    return [scipy.sparse.csr_array((weight, ends), shape) for weight in weights]


def _signs_of_order(links: list[scipy.sparse.csr_array], excess: Floats) -> Floats:
    """For a species' `excess` over its share, by site."""
    signs = []
    for matrix in links:
        around = matrix @ excess
        # Whether the species has links of its own kind; and whether it has them with itself.
        signs.append(around.sum())
        signs.append(around @ excess)
    smoothed = excess
    for _ in range(_DOMAIN_HOPS):
        smoothed = links[0] @ smoothed
    signs.append(np.log(smoothed @ smoothed + np.finfo(float).tiny))
    return np.array(signs)

"""Random numbers for compiled kernels, from a state of four words that the caller keeps.

This is xoshiro256++: D. Blackman and S. Vigna, ACM Trans. Math. Softw. 47, 36 (2021).
"""

from typing import TypeAlias

import numpy as np

from nxgrw._base.arrays import Ints
from nxgrw._base.compiling import inline

State: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


def draw_seeds(random: np.random.Generator, streams: int) -> Ints:
    """A row of four words for each stream. None is 0, since a state of zeros never changes."""
    return random.integers(1, 2**64, (streams, 4), dtype=np.uint64)


@inline
def first_state(seeds: Ints, stream: int) -> State:
    """As a tuple, which a kernel keeps in registers."""
    return seeds[stream, 0], seeds[stream, 1], seeds[stream, 2], seeds[stream, 3]


@inline
def _rotate(bits: np.uint64, by: int) -> np.uint64:
    return (bits << np.uint64(by)) | (bits >> np.uint64(64 - by))


@inline
def uniform(state: State) -> tuple[float, State]:
    """A number in [0, 1), and the next state."""
    a, b, c, d = state
    bits = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    state = (a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotate(d, 45))
    return np.int64(bits >> np.uint64(11)) * 2.0**-53, state

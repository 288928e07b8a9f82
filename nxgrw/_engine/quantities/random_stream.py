"""Random numbers for compiled kernels, from a state of four words that the caller keeps.

This is xoshiro256++: D. Blackman and S. Vigna, ACM Trans. Math. Softw. 47, 36 (2021).
"""

from typing import Any

import numpy as np

from nxgrw._base.compiling import inline


@inline
def _rotate(bits: Any, by: int) -> Any:
    return (bits << np.uint64(by)) | (bits >> np.uint64(64 - by))


@inline
def uniform(state: Any) -> tuple[float, Any]:
    """A number in [0, 1), and the next state."""
    a, b, c, d = state
    bits = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    state = (a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotate(d, 45))
    return np.int64(bits >> np.uint64(11)) * 2.0**-53, state

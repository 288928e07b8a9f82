"""Time-of-flight charge mobility from graph random walks, with proven error bounds.

>>> import nxgrw
>>> G = nxgrw.lattice((8, 8, 8), sigma=0.19, seed=0)
>>> f"{nxgrw.time_of_flight(G).tau:.6g} s"
'4.54741e-05 s'
"""

import lazy_loader as _lazy_loader

__version__ = "0.5.0"

# The public names are listed in __init__.pyi. They load on first use, so that `nxgrw --help`
# imports nothing heavy.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

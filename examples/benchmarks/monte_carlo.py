"""How long Monte Carlo would take for a standard error of 1 %, beside the proven time.

    python examples/benchmarks/monte_carlo.py    # about half a minute; it fetches the real film

That takes minutes, so it is extrapolated from a short run. The runs that are needed follow from
the exact mean and standard deviation, and the short run tells what a second of flight costs.
"""

import time
import warnings
from functools import partial

from reporting import row, table, timed

import nxgrw

STANDARD_ERROR = 0.01
SHORT_RUNS = 3000

warnings.simplefilter("ignore", nxgrw.ResultWarning)
G = nxgrw.slab(nxgrw.datasets.thiophene())
nxgrw.set_rates(G, field=5e7)
table("carriers", "nxgrw (s)", "short run (s)", "runs for 1 %", "extrapolated (s)", "× ours")
for carriers in (1, 2):
    solve = partial(nxgrw.time_of_flight, G, carriers=carriers)
    solve()
    ours, exact = timed(solve)
    runs = (exact.tau_std / exact.tau_mean / STANDARD_ERROR) ** 2

    sample = partial(nxgrw.kinetic_monte_carlo, G, carriers=carriers, seed=0)
    sample(runs=2, max_steps=10)
    began = time.perf_counter()
    flights = sample(runs=SHORT_RUNS).times
    short = time.perf_counter() - began
    theirs = short / flights.sum() * runs * exact.tau_mean
    row(
        carriers,
        f"{ours:.3g}",
        f"{short:.3g}",
        f"{runs:,.0f}",
        f"{theirs:,.0f}",
        f"{theirs / ours:.2g}",
    )

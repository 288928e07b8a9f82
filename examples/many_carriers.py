"""Thiophene's photocurrent for 1, 3, 10 and 30 holes, by Monte Carlo.

    python examples/many_carriers.py            # about twenty seconds; it fetches the real film
    python examples/many_carriers.py --quick

This needs the `plot` extra.
"""

import argparse
import warnings
from pathlib import Path

from matplotlib.figure import Figure

import nxgrw
from nxgrw import plots

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--film", type=Path, help="the state file, if you have it")
parser.add_argument("--quick", action="store_true")
parser.add_argument("--output", type=Path, default=Path("output/many_carriers.png"))
options = parser.parse_args()
warnings.simplefilter("ignore", nxgrw.ResultWarning)

G = nxgrw.slab(nxgrw.read_votca(options.film or nxgrw.datasets.thiophene_file()))
nxgrw.set_rates(G, field=5e7)
figure = Figure((7, 4.6), layout="constrained")
ax = figure.subplots()
for carriers in (1, 3, 10, 30):
    runs = (3_000 if options.quick else 300_000) // carriers
    result = nxgrw.kinetic_monte_carlo(G, carriers=carriers, transit=True, runs=runs, seed=0)
    label = "1 hole" if carriers == 1 else f"{carriers} holes"
    plots.transient(result.transient, ax=ax, label=label)
    print(f"{label}: {result.mobility:.3g} ± {result.mobility_standard_error:.1g} cm²/(V s)")
options.output.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(options.output, dpi=100)

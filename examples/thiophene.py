"""From a VOTCA state file to a Poole–Frenkel plot, its worst trap, and the film without it.

    python examples/thiophene.py

It fetches the film on first use. This needs the `plot` extra.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import nxgrw
from nxgrw import plots

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--film", type=Path, help="a VOTCA state file, in place of thiophene's")
parser.add_argument("--output", type=Path, default=Path("results/thiophene.png"), metavar="FILE")
options = parser.parse_args()

state_file = options.film or nxgrw.datasets.thiophene_file()
film = nxgrw.slab(nxgrw.read_votca(state_file, carrier_type="hole"), axis="x")
nxgrw.set_rates(film, field=5e7)

trap = nxgrw.time_spent(film).traps(1)[0]
print(f"molecule {trap.node} holds a hole for {trap.share:.0%} of its flight")
cured = film.copy()
cured.remove_node(trap.node)

figure = Figure((11, 4.6), layout="constrained")
left, right = figure.subplots(1, 2)
names = ["as simulated", f"without molecule {trap.node}"]
for name, G in zip(names, (film, cured), strict=True):
    table = nxgrw.sweep(G, field=np.linspace(3e7, 1e8, 8))
    fit = nxgrw.poole_frenkel(table)
    mobility = nxgrw.time_of_flight(G).mobility
    print(f"{name}: {mobility:.3g} cm²/(V s) at 5e7 V/m, beta = {fit.beta:.2g} sqrt(m/V)")
    plots.poole_frenkel(table, ax=left)
left.legend(left.containers, names)
plots.film(film, ax=right, traps=3)
options.output.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(options.output, dpi=100)

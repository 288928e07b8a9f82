"""From a VOTCA state file to a Poole–Frenkel plot, its worst trap, and the film without it.

    python examples/thiophene.py state.hdf5

docs/data.md says where the film comes from. This needs the `plot` extra.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import nxgrw
from nxgrw import plots

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("state_file")
parser.add_argument("--output", type=Path, default=Path("results/thiophene.png"), metavar="FILE")
options = parser.parse_args()

film = nxgrw.slab(nxgrw.read_votca(options.state_file, carrier_type="hole"), axis="x")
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

"""Thiophene's hole mobility against the field: of its box, of a thick film, and of the material.

    python examples/field_dependence.py            # about three minutes
    python examples/field_dependence.py --quick

It fetches the film on first use. This needs the `plot` extra.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import nxgrw

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--film", type=Path, help="a VOTCA state file, in place of thiophene's")
parser.add_argument("--quick", action="store_true")
parser.add_argument("--output", type=Path, default=Path("results/mobilities.png"), metavar="FILE")
options = parser.parse_args()

source = options.film or nxgrw.datasets.thiophene_file()
fields = np.array([5e7] if options.quick else [1e7, 2.5e7, 5e7, 1e8])
precision = 0.6 if options.quick else None
with nxgrw.show_progress():
    box = nxgrw.sweep(source, measure="steady", field=fields)
    film = nxgrw.sweep(source, measure="transient", length="1um", field=fields, precision=precision)
    material = nxgrw.sweep(source, measure="material", field=fields, precision=precision)
for field, *values in zip(fields, box.mobility, film.mobility, material.mobility, strict=True):
    print("{:.2g} V/m: box {:.2g}, film {:.2g}, material {:.2g} cm²/(V s)".format(field, *values))

figure = Figure((6.6, 4.4), layout="constrained")
ax, roots = figure.subplots(), np.sqrt(fields)
ax.semilogy(roots, box.mobility, "o-", label="the 5 nm box (proven)")
ax.semilogy(roots, film.mobility, "s-", label="a 1 µm film's photocurrent (estimated, 95 %)")
ax.fill_between(roots, film.mobility_low, film.mobility_high, color="C1", alpha=0.15, linewidth=0)
ax.semilogy(roots, material.mobility, "^--", color="black", label="the material (estimated, 95 %)")
ax.fill_between(
    roots, material.mobility_low, material.mobility_high, color="black", alpha=0.1, linewidth=0
)
ax.set(xlabel="√F (√(V/m))", ylabel="hole mobility (cm²/(V s))")
figure.legend(loc="outside upper center", ncols=2, fontsize="small", frameon=False)
options.output.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(options.output, dpi=100)

"""From thiophene's atoms to photocurrents, and to the mobility against the film's thickness.

    python examples/photocurrent.py FOLDER            # a few minutes
    python examples/photocurrent.py FOLDER --quick    # thin films only

FOLDER holds morphology.data.gz, morphology.dump.gz and state.hdf5; docs/data.md says what they
are. This needs the `md` and `plot` extras.
"""

import argparse
import math
from pathlib import Path

from matplotlib.figure import Figure

import nxgrw
from nxgrw import plots

FIELD = 5e7

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("folder", type=Path)
parser.add_argument("--quick", action="store_true")
parser.add_argument("--output", type=Path, default=Path("results/photocurrent.png"), metavar="FILE")
options = parser.parse_args()

# Your own tables would come from quantum chemistry. These are taken from VOTCA's results.
sites, pairs = nxgrw.to_pandas(nxgrw.read_votca(options.folder / "state.hdf5"))
box = nxgrw.read_morphology(
    options.folder / "morphology.data.gz",
    options.folder / "morphology.dump.gz",
    sites=sites[["id", "energy"]],
    pairs=pairs[["i", "j", "coupling", "reorganization"]],
)

figure = Figure((11, 4.4), layout="constrained")
left, right = figure.subplots(1, 2)
width, lengths, by_kink, by_mean = 1 if options.quick else 2, [], [], []
for thickness in (10, 20) if options.quick else (20, 50, 200):
    copies = (round(thickness / box.graph["cell_ax"]), width, width)
    film = nxgrw.slab(nxgrw.grow(box, copies, seed=0))
    nxgrw.set_rates(film, field=FIELD)
    with nxgrw.show_progress():
        current, flight = nxgrw.transient(film, rtol=1e-4), nxgrw.time_of_flight(film)
    plots.transient(current, ax=left, label=f"{thickness} nm")
    lengths.append(flight.length)
    by_kink.append(current.mobility or math.nan)
    by_mean.append(flight.mobility)
    reading = (
        current.no_kink
        or f"{current.mobility:.2g}, slopes {current.slopes[0]:.2f} and {current.slopes[1]:.2f}"
    )
    print(f"{thickness} nm, {len(film):,} sites: mean time {flight.mobility:.2g}; kink {reading}")

nxgrw.set_rates(box, field=FIELD)
material = nxgrw.material_mobility(box, precision=0.6 if options.quick else 0.15)
low, high = material.interval
print(f"the material: {material.mobility:.2g} ({low:.2g} to {high:.2g}) cm²/(V s)")

right.loglog(lengths, by_kink, "o-", label="from the kink")
right.loglog(lengths, by_mean, "s-", label="from the mean time")
right.axhline(material.mobility, color="black", label="material_mobility")
right.axhspan(low, high, color="black", alpha=0.1, linewidth=0)
right.set(xlabel="thickness (nm)", ylabel="mobility (cm²/(V s))")
right.set_xticks(lengths, [f"{length:.0f}" for length in lengths])
right.set_xticks([], minor=True)
right.legend(fontsize="small")
options.output.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(options.output, dpi=100)

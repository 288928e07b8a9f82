"""From thiophene's atoms to photocurrents, and to the mobility against the film's thickness.

    python examples/photocurrent.py FOLDER            # about three minutes
    python examples/photocurrent.py FOLDER --quick    # one thickness

FOLDER holds morphology.data.gz, morphology.dump.gz and state.hdf5; docs/data.md says what they
are. This needs the `md` and `plot` extras.
"""

import argparse
from pathlib import Path

import numpy as np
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

nxgrw.set_rates(box, field=FIELD)
precision = 0.6 if options.quick else 0.15

figure = Figure((11, 4.4), layout="constrained")
left, right = figure.subplots(1, 2)
for length in ("1 µm",) if options.quick else ("20 nm", "100 nm", "1 µm", "10 µm"):
    with nxgrw.show_progress():
        result = nxgrw.material_transient(box, length=length, precision=precision)
    plots.transient(result, ax=left, label=length)
    before, after = result.slopes
    print(f"{length}: {result.mobility:.2g} cm²/(V s), slopes {before:.2f} and {after:.2f}")

if not options.quick:
    # These share their solves.
    lengths = np.geomspace(20, 1e7, 18)
    table = nxgrw.sweep(box, measure="transient", length=lengths)
    right.loglog(lengths, table.mobility, "o-", label="from the kink; open: dispersive")
    dispersive = table[table.dispersive]
    right.loglog(dispersive.length, dispersive.mobility, "o", color="C0", markerfacecolor="white")
    ends = table.mobility_low, table.mobility_high
    right.fill_between(lengths, *ends, alpha=0.2, linewidth=0, label="its 95 % interval")
    material = nxgrw.material_mobility(box)
    print(f"the material: {material.mobility:.2g} cm²/(V s)")
    right.axhline(material.mobility, color="black", label="material_mobility")
    right.axhspan(
        *material.interval, color="black", alpha=0.1, linewidth=0, label="its 95 % interval"
    )
    right.set(xlabel="thickness (nm)", ylabel="mobility (cm²/(V s))")
    right.legend(fontsize="small")
options.output.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(options.output, dpi=100)

"""How far an error of 0.02 eV in thiophene's energies moves its mobility, and what narrows that.

    python examples/data_errors.py            # about half a minute
    python examples/data_errors.py --quick

It fetches the film on first use. This needs the `plot` extra.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import nxgrw

ERROR = 0.02

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--film", type=Path, help="a VOTCA state file, in place of thiophene's")
parser.add_argument("--quick", action="store_true")
parser.add_argument("--output", type=Path, default=Path("results/data_errors.png"), metavar="FILE")
options = parser.parse_args()

G = nxgrw.slab(nxgrw.read_votca(options.film or nxgrw.datasets.thiophene_file()))
nxgrw.set_rates(G, field=5e7)
samples = 20 if options.quick else 300
counts = [0, 20] if options.quick else [0, 2, 5, 10, 20, 50]
results = []
with nxgrw.show_progress():
    for count in counts:
        known = set(results[0].worth_recomputing.index[:count]) if results else set()
        errors = {node: 0.0 if node in known else ERROR for node in G}
        results.append(nxgrw.data_uncertainty(G, energy_error=errors, samples=samples))
        low, high = results[-1].interval
        print(f"{count} molecules known: {low:.3g} to {high:.3g}, a factor of {high / low:.2f}")

figure = Figure((7.4, 3.3), layout="constrained")
left, right = figure.subplots(1, 2, sharey=True, width_ratios=(1, 2))
first = results[0]
bins = np.geomspace(first.samples.min(), first.samples.max(), 25)
left.hist(first.samples, bins, orientation="horizontal", color="C0", alpha=0.6)
left.set(xlabel="draws of the true film", ylabel="hole mobility (cm²/(V s))", yscale="log")
medians = np.array([result.median for result in results])
bars = np.abs(np.array([result.interval for result in results]).T - medians)
right.errorbar(list(map(str, counts)), medians, bars, fmt="o", capsize=3, label="median and 95 %")
right.set(xlabel="molecules known exactly, in the order of worth_recomputing")
left.axhline(first.as_given, color="black", linestyle="--", linewidth=1)
right.axhline(first.as_given, color="black", linestyle="--", linewidth=1, label="as given")
right.legend(fontsize="small", frameon=False)
options.output.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(options.output, dpi=100)

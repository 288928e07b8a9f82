"""Many carriers: mean field beside the usual iteration, and carriers that repel.

python examples/benchmarks/crowds.py                      # small sizes
python examples/benchmarks/crowds.py --full state.hdf5    # about five minutes
"""

import argparse
import os
import time
import warnings
from functools import partial
from pathlib import Path

import numba
import numpy as np
from reporting import in_a_process, row, table, timed
from scipy import constants, optimize, special

import nxgrw

FIELD = 5e7
THERMAL = constants.k * 300 / constants.e


@numba.njit
def usual_sweeps(starts, heads, forth, back, p, carriers, count):
    """Each p from its neighbours' in turn, then all scaled to the number of carriers."""
    for _ in range(count):
        for i in range(len(p)):
            gain = loss = 0.0
            for arc in range(starts[i], starts[i + 1]):
                gain += back[arc] * p[heads[arc]]
                loss += forth[arc] * (1 - p[heads[arc]])
            p[i] = gain / (gain + loss)
        p *= carriers / p.sum()


def usual_iteration(G, density, patience):
    """From Fermi–Dirac until no p moves by 1e-8 in a sweep: seconds, sweeps and mobility."""
    forth = nxgrw.rate_matrix(G)[0]
    back, tails = forth.T.tocsr(), np.repeat(np.arange(len(G)), np.diff(forth.indptr))
    steps = np.array(
        [G[i][j]["dx"] for i, j in zip(tails.tolist(), forth.indices.tolist(), strict=True)]
    )
    logits = -np.array([energy for _, energy in G.nodes(data="energy")]) / THERMAL
    level = optimize.brentq(lambda level: special.expit(logits + level).mean() - density, -200, 200)
    p = special.expit(logits + level)
    sweep = partial(usual_sweeps, forth.indptr, forth.indices, forth.data, back.data, p, p.sum())
    sweep(0)
    began, sweeps, moved = time.perf_counter(), 0, 1.0
    while moved > 1e-8 and time.perf_counter() < began + patience:
        sweep(19)
        before = p.copy()
        sweep(1)
        sweeps, moved = sweeps + 20, np.abs(p / before - 1).max()
    seconds, flows = time.perf_counter() - began, forth.data * p[tails] * (1 - p[forth.indices])
    return (
        seconds,
        f"{sweeps:,}" + ", stopped" * bool(moved > 1e-8),
        1e-5 * (flows @ steps) / p.sum() / FIELD,
    )


def mean_field(full):
    table(
        "box, σ (eV), density",
        "Newton (s)",
        "steps",
        "true error",
        "usual (s)",
        "sweeps",
        "true error",
        "× ours",
    )
    cases = [(12, 0.03, 1e-2), (12, 0.1, 1e-4), (12, 0.1, 1e-2), (12, 0.19, 1e-3), (46, 0.19, 1e-3)]
    for side, sigma, density in cases if full else [(6, 0.05, 1e-2)]:
        G = nxgrw.lattice((side,) * 3, sigma=sigma, seed=0, periodic=True)
        nxgrw.set_rates(G, field=FIELD)
        truth = nxgrw.steady_state(G, density=density, rtol=1e-10).mobility
        ours, result = timed(partial(nxgrw.steady_state, G, density=density))
        theirs, sweeps, mobility = usual_iteration(G, density, 5 * ours + 10)
        errors = [
            f"{abs(m / truth - 1):.0e}" if abs(m / truth - 1) > 1e-10 else "< 1e-10"
            for m in (result.mobility, mobility)
        ]
        row(
            f"{side}³, {sigma}, {density:g}",
            f"{ours:.2g}",
            result.newton_steps,
            errors[0],
            f"{theirs:.2g}",
            sweeps,
            errors[1],
            f"{theirs / ours:.2g}",
        )
    film = nxgrw.slab(G)
    flight = timed(partial(nxgrw.time_of_flight, film))[0]
    print(f"\nThe last takes {ours / flight:.2g} times its slab's time_of_flight.")


def repulsion(state_file):
    table("two carriers", "repelling (s)", "excluding (s)", "ratio")
    films = {"5×4×4": nxgrw.lattice((5, 4, 4), sigma=0.19, seed=0)}
    if state_file:
        films = {
            "8³": nxgrw.lattice(sigma=0.19, seed=0),
            "thiophene": nxgrw.slab(nxgrw.read_votca(state_file)),
        }
    for name, G in films.items():
        for field in (0, FIELD):
            nxgrw.set_rates(G, field=field)
            ours, plain = (
                timed(partial(nxgrw.time_of_flight, G, carriers=2, permittivity=e))[0]
                for e in (3.5, None)
            )
            row(f"{name}, {field:g} V/m", f"{ours:.3g}", f"{plain:.3g}", f"{ours / plain:.2g}")


def repelling_hops():
    table("carriers that repel, on one core", "µs per hop", "per carrier")
    G = nxgrw.lattice((12, 16, 16))
    os.environ["NXGRW_NUM_THREADS"] = "1"
    for carriers in (2, 16, 128):
        sample = partial(nxgrw.kinetic_monte_carlo, G, carriers=carriers, permittivity=3.5, seed=0)
        sample(runs=1)
        fixed, (seconds, result) = (
            timed(partial(sample, runs=1))[0],
            timed(partial(sample, runs=20_000 // carriers)),
        )
        per_hop = 1e6 * (seconds - fixed) / result.steps.sum()
        row(carriers, f"{per_hop:.3g}", f"{per_hop / carriers:.2g}")
    del os.environ["NXGRW_NUM_THREADS"]


def large_commands():
    table("command, with start-up", "time (s)", "peak (GB)")
    for line in (
        "tof --lattice 40x8x8 --sigma 0.19 --carriers 2 --permittivity 3.5",
        "tof --lattice 6x6x6 --sigma 0.19 --field 5e7 --carriers 3 --permittivity 3.5",
    ):
        seconds, peak = in_a_process(["-m", "nxgrw", *line.split()])
        row(f"`{line}`", f"{seconds:.3g}", f"{peak:.2f}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--full", type=Path, metavar="STATE_FILE", help="large sizes, and the real film"
    )
    state_file = parser.parse_args().full
    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    if state_file:
        large_commands()
        repelling_hops()
    repulsion(state_file)
    mean_field(bool(state_file))


if __name__ == "__main__":
    main()

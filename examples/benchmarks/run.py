"""Time, peak memory and true error of nxgrw and its rivals, as Markdown tables.

    python examples/benchmarks/run.py           # under a minute
    python examples/benchmarks/run.py --full    # a quarter of an hour, and 8 GB

Each measurement runs in a fresh process, after a warm-up that loads the compiled kernels.
Peak memory comes from getrusage, so this needs Linux or macOS.
"""

import argparse
import multiprocessing
import os
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from cases import FULL, QUICK, SOLVERS, Case, installed, problem
from reporting import in_a_process, peak_gigabytes, row, table, timed

import nxgrw


def measure(solver: str, carriers: int, folder: Path, pipe: Any) -> None:
    solve = SOLVERS[solver]
    rates, sinks = scipy.sparse.load_npz(folder / "rates.npz"), np.load(folder / "sinks.npy")
    solve(*problem(Case((4, 3, 3))), min(carriers, 3))
    if solver == "nxgrw":
        for method in ("relaxation", "aggregation", "multigrid" if carriers == 1 else "spectral"):
            small = problem(Case((12, 8, 8) if carriers == 1 else (5, 4, 4), sigma=0.07))
            nxgrw.sparse.hitting_times(*small, carriers=min(carriers, 2), method=method)
    pipe.send("ready")
    seconds, (times, note) = timed(lambda: solve(rates, sinks, carriers))
    np.save(folder / f"{solver}.npy", times)
    pipe.send((seconds, peak_gigabytes(), note))


def in_fresh_process(solver: str, case: Case, folder: Path, cap: float | None) -> Any:
    """Seconds, gigabytes and a note; or None if the time ran out."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=measure, args=(solver, case.carriers, folder, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(cap) else None
    finally:
        process.kill()
        process.join()


def true_error(solver: str, folder: Path) -> str:
    """The largest relative error of any time, against a solution proven to 1e-10."""
    if not (folder / "reference.npy").exists():
        return ""
    times = np.load(folder / f"{solver}.npy")
    exact = np.load(folder / "reference.npy")[: len(times)]
    error = np.abs(times[exact > 0] / exact[exact > 0] - 1).max()
    return "< 1e-10" if error < 1e-10 else f"{error:.0e}"


def compare_solvers(cases: list[Case]) -> None:
    table("problem", "solver", "time (s)", "× ours", "peak (GB)", "true error", "proven bound")
    for case in cases:
        with tempfile.TemporaryDirectory() as name:
            folder, (rates, sinks) = Path(name), problem(case)
            scipy.sparse.save_npz(folder / "rates.npz", rates, compressed=False)
            np.save(folder / "sinks.npy", sinks)
            if case.rivals:
                in_fresh_process("reference", case, folder, None)
            ours, peak, note = in_fresh_process("nxgrw", case, folder, None)
            row(
                case,
                "**nxgrw**",
                f"{ours:.3g}",
                "",
                f"{peak:.2f}",
                true_error("nxgrw", folder),
                note,
            )
            for solver, cap in case.rivals:
                if not installed(solver):
                    row("", solver, "not installed", "", "", "", "")
                elif (outcome := in_fresh_process(solver, case, folder, cap)) is None:
                    row("", solver, f"stopped at {cap}", f"at least {cap / ours:.0f}", "", "", "")
                else:
                    seconds, peak, _ = outcome
                    error = true_error(solver, folder)
                    row(
                        "",
                        solver,
                        f"{seconds:.4g}",
                        f"{seconds / ours:.3g}",
                        f"{peak:.2f}",
                        error,
                        "",
                    )


def time_reading(full: bool) -> None:
    table("command, with start-up", "time (s)", "peak (GB)")
    row("`--help`", f"{in_a_process(['-m', 'nxgrw', '--help'])[0]:.3g}", "")
    if full:
        with tempfile.TemporaryDirectory() as name:
            files = Path(name, "sites.csv"), Path(name, "pairs.csv")
            film = ("--lattice", "39x39x39", "--sigma", "0.1")
            in_a_process(["-m", "nxgrw", "convert", *film, "-o", *files])
            seconds, peak = in_a_process(["-m", "nxgrw", "info", *files])
            row("`info` on tables of a million rows of pairs", f"{seconds:.3g}", f"{peak:.2f}")


def time_library(full: bool) -> None:
    table("call on a graph", "time (s)")
    G = nxgrw.lattice(sigma=0.19, seed=0)
    row("`time_of_flight`, 8³", f"{timed(lambda: nxgrw.time_of_flight(G))[0]:.3g}")
    row("`transient`, 8³", f"{timed(lambda: nxgrw.transient(G))[0]:.3g}")
    if full:
        large = nxgrw.lattice((22, 22, 22), sigma=0.19, seed=0)
        row("`transient`, 22³", f"{timed(lambda: nxgrw.transient(large))[0]:.3g}")
        row(
            "`transient`, 8³, 2 carriers", f"{timed(lambda: nxgrw.transient(G, carriers=2))[0]:.3g}"
        )


def time_monte_carlo(full: bool) -> None:
    table("Monte Carlo on one core, no disorder", "hops per second", "ns per hop")
    cases = [
        ((8, 8, 8), 1, 10**6),
        *(((24, 32, 32), k, 3 * 10**7 // k // 400) for k in (1, 2, 16, 128, 512)),
    ]
    os.environ["NXGRW_NUM_THREADS"] = "1"
    for shape, carriers, runs in cases if full else [((8, 8, 8), 1, 10**5)]:
        G = nxgrw.lattice(shape)
        # Converting the graph is a fixed cost, which a call with one run measures.
        fixed, _ = timed(lambda G=G, k=carriers: nxgrw.kinetic_monte_carlo(G, carriers=k, runs=1))
        seconds, result = timed(
            lambda G=G, k=carriers, n=runs: nxgrw.kinetic_monte_carlo(G, carriers=k, runs=n, seed=0)
        )
        per_hop = (seconds - fixed) / result.steps.sum()
        row(Case(shape, carriers), f"{1 / per_hop:.2g}", f"{1e9 * per_hop:.0f}")
    del os.environ["NXGRW_NUM_THREADS"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--full", action="store_true", help="the sizes in docs/performance.md")
    parser.add_argument("--only", metavar="TEXT", help="just the solver rows whose name holds TEXT")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    if options.only is None:
        # Commands go first: a child's ru_maxrss starts from this process's size.
        for section in (time_reading, time_library, time_monte_carlo):
            section(options.full)
    compare_solvers(
        [case for case in (FULL if options.full else QUICK) if (options.only or "") in str(case)]
    )


if __name__ == "__main__":
    main()

"""Time, peak memory and true error of nxgrw and its rivals, as Markdown tables.

    python examples/benchmarks/run.py           # under a minute
    python examples/benchmarks/run.py --full    # up to an hour; it fetches the real film

Each measurement runs in a fresh process, after a warm-up that loads the compiled kernels.
Peak memory comes from getrusage, so this needs Linux or macOS.
"""

import argparse
import multiprocessing
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from cases import FULL, QUICK, SOLVERS, Case, installed, problem
from reporting import peak_gigabytes, row, table, timed

import nxgrw


def measure(solver: str, carriers: int, folder: Path, pipe: Any) -> None:
    solve = SOLVERS[solver]
    rates, sinks = scipy.sparse.load_npz(folder / "rates.npz"), np.load(folder / "sinks.npy")
    solve(*problem(Case((4, 3, 3))), min(carriers, 3))
    if solver == "nxgrw":
        for method in ("relaxation", "aggregation", "auto" if carriers == 1 else "spectral"):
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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--full", action="store_true", help="the sizes in docs/performance.md")
    parser.add_argument("--only", metavar="TEXT", help="just the solver rows whose name holds TEXT")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    compare_solvers(
        [case for case in (FULL if options.full else QUICK) if (options.only or "") in str(case)]
    )


if __name__ == "__main__":
    main()

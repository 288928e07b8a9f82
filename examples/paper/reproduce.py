"""Redo the studies of Chen, van der Hoorn and Baumeier, arXiv:2405.15836.

    python examples/paper/reproduce.py            # about six minutes on two cores
    python examples/paper/reproduce.py --quick    # under a minute: few samples, small sizes

It writes figures and tables.md to the output folder, and fails if GRW and the master equation
differ by over 0.1 %, or Table 2 is missed by over 1 % at k = 0. It needs the `plot` extra.
"""

import argparse
import itertools
import math
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import published
from matplotlib.figure import Figure

import nxgrw
from nxgrw import plots

SIGMA = 0.19
KINDS = {False: "uncorrelated", True: "correlated"}


class Plan(NamedTuple):
    folder: Path
    seeds: range = range(10)
    scales: Sequence[float] = tuple(step / 10 for step in range(11))
    histogram_runs: int = 5_000
    field_shape: tuple[int, int, int] = (8, 8, 8)
    fields: int = 6
    lengths: Sequence[int] = (10, 20, 30, 40)


@contextmanager
def figure(plan: Plan, name: str, rows: int, columns: int, **sharing: Any) -> Iterator[Any]:
    canvas = Figure((4.3 * columns, 3.3 * rows + 0.2), layout="constrained")
    yield canvas.subplots(rows, columns, **sharing)
    canvas.savefig(plan.folder / f"{name}.png", dpi=100)


def markdown(title: str, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def with_error(value: float, error: float) -> str:
    power = math.floor(math.log10(abs(value)))
    return f"({value / 10**power:.2f} ± {error / 10**power:.2f})e{power}"


def times_by_three_methods(plan: Plan) -> pd.DataFrame:
    """As in the paper, from one source state: site 0, or sites 0 and 1."""
    rows = []
    for correlated, seed in itertools.product(KINDS, plan.seeds):
        print(f"  {KINDS[correlated]}, seed {seed}", flush=True)
        G = nxgrw.lattice(sigma=SIGMA, correlated=correlated, seed=seed)
        for scale, carriers in itertools.product(plan.scales, (1, 2)):
            nxgrw.set_rates(G, disorder_scale=scale)
            start = {"sources": range(carriers), "carriers": carriers}
            sampled = nxgrw.kinetic_monte_carlo(
                G, **start, runs=1000, method="hops", seed=len(rows)
            )
            rows.append(
                {
                    "correlated": correlated,
                    "carriers": carriers,
                    "disorder_scale": scale,
                    "tau": nxgrw.time_of_flight(G, **start).tau,
                    "master": nxgrw.master_equation(G, [0]).tau_mean if carriers == 1 else np.nan,
                    "sampled": sampled.tau_at_least,
                }
            )
    return pd.DataFrame(rows)


def compare_methods(plan: Plan, times: pd.DataFrame) -> str:
    with figure(plan, "methods", 2, 2, sharex=True, sharey="row") as panels:
        for (correlated, kind), (top, bottom) in zip(KINDS.items(), panels.T, strict=True):
            part = times[times["correlated"] == correlated]
            plots.time_against_disorder(part, ax=top).set(title=kind, xlabel=None)
            for carriers, series in part.groupby("carriers"):
                means = series.groupby("disorder_scale").mean(numeric_only=True)
                style = {"linestyle": "none", "color": "black", "fillstyle": "none"}
                first = carriers == 1
                top.plot(means["master"], marker="s", label="master equation" * first, **style)
                top.plot(means["sampled"], marker="x", label="Monte Carlo" * first, **style)
                theirs = [mean for mean, _ in published.TIMES[carriers, correlated]]
                top.plot(np.linspace(0, 1, 11), theirs, ":", color="grey", label="Table 2" * first)
                bottom.plot(100 * (means["sampled"] / means["tau"] - 1), "o-", markersize=4)
            top.legend(fontsize="small")
            bottom.axhline(0, color="grey", linewidth=0.5)
            bottom.set(xlabel="disorder scale k", ylabel="Monte Carlo against GRW (%)")
    worst = (times["master"] / times["tau"] - 1).abs().max()
    if not worst < 1e-3:
        raise SystemExit(f"GRW and the master equation differ by {worst:.1e}")
    means = times.groupby(["correlated", "carriers", "disorder_scale"]).mean()
    sampled = (means["sampled"] / means["tau"] - 1).abs().max()
    rows = [
        ("master equation, any realisation", f"{worst:.0e}"),
        ("Monte Carlo, any mean", f"{sampled:.0%}"),
    ]
    return markdown("Methods", ("against GRW", "largest relative difference"), rows)


def table_2(times: pd.DataFrame) -> str:
    rows = []
    for (carriers, scale), part in times.groupby(["carriers", "disorder_scale"]):
        row = [carriers, scale]
        for correlated in KINDS:
            ours = part.loc[part["correlated"] == correlated, "tau"]
            mean, error = published.TIMES[carriers, correlated][round(10 * scale)]
            gap = ours.mean() - mean
            if scale == 0 and not abs(gap) < 0.01 * mean:
                raise SystemExit(f"Table 2 is missed by {gap / mean:.1%} without disorder")
            apart = f"{gap / math.hypot(error, ours.sem()):+.1f}" if scale else f"{gap / mean:+.1%}"
            row += [with_error(ours.mean(), ours.sem()), with_error(mean, error), apart]
        rows.append(row)
    headings = [name for kind in KINDS.values() for name in (f"{kind}: ours (s)", "paper", "apart")]
    return markdown("Table 2", ("carriers", "k", *headings), rows)


def histograms(plan: Plan) -> None:
    models = {"no disorder": (0.0, False), **{kind: (SIGMA, c) for c, kind in KINDS.items()}}
    with figure(plan, "histograms", 2, 3) as panels:
        for (name, (sigma, correlated)), (top, bottom) in zip(
            models.items(), panels.T, strict=True
        ):
            G = nxgrw.lattice(sigma=sigma, correlated=correlated, seed=0)
            result = nxgrw.kinetic_monte_carlo(
                G, [0], runs=plan.histogram_runs, method="hops", seed=0
            )
            plots.histogram(result, ax=top).set_title(name)
            plots.histogram(result, ax=bottom, quantity="steps")


def field_sweep(plan: Plan, correlated: bool, **grid: Any) -> pd.DataFrame:
    film = nxgrw.Film(plan.field_shape, sigma=SIGMA, correlated=correlated)
    table = nxgrw.sweep(film, seed=plan.seeds, **grid)
    if table["error"].notna().any():
        raise SystemExit(table["error"].dropna().iloc[0])
    return table


def apparent_mobilities(table: pd.DataFrame) -> pd.DataFrame:
    """The paper's L/(τF) in cm²/(V s), also in fields so weak that it is no mobility."""
    apparent = 1e-5 * table["length"] / (table["tau"] * table["field"])
    return table[["disorder_scale", "field", "seed"]].assign(apparent=apparent)


def fit_of_plain_means(table: pd.DataFrame) -> tuple[float, float, float, float]:
    """μ₀ and β with their errors, for the arithmetic means that Table 1 is compared with.

    nxgrw takes harmonic means, and that of the inverses is the inverse of the arithmetic one.
    """
    fit = nxgrw.poole_frenkel(table[["field", "seed"]].assign(mobility=1 / table["apparent"]))
    return 1 / fit.mu_0, fit.mu_0_error / fit.mu_0**2, -fit.beta, fit.beta_error


def field_dependence(plan: Plan) -> str:
    grid = {"field": np.linspace(4e7, 9e7, plan.fields), "disorder_scale": (0, 0.4, 0.6, 1)}
    roots = np.sqrt(grid["field"])
    rows: dict[Any, list[Any]] = {}
    with figure(plan, "field", 2, 2, sharex=True, sharey="row") as panels:
        for carriers, correlated in itertools.product((1, 2), KINDS):
            table = apparent_mobilities(field_sweep(plan, correlated, carriers=carriers, **grid))
            ax = panels[carriers - 1, int(correlated)]
            for colour, (scale, part) in enumerate(table.groupby("disorder_scale")):
                mu_0, mu_0_error, beta, beta_error = fit_of_plain_means(part)
                their_mu_0, their_beta = published.FITS[carriers, correlated][scale]
                means = nxgrw.ensemble(part, "apparent")
                # With heavy tails the error nears the mean, and would run off the axis.
                bars = (
                    np.minimum(means["standard_error"], 0.9 * means["mean"]),
                    means["standard_error"],
                )
                style = {"color": f"C{colour}", "markersize": 4}
                ax.errorbar(
                    roots, means["mean"], bars, fmt="o", capsize=2, label=f"k = {scale:g}", **style
                )
                ax.plot(roots, mu_0 * np.exp(beta * roots), **style)
                ax.plot(roots, their_mu_0 * np.exp(their_beta * roots), ":", **style)

                # A guess at the table's origin: every velocity divided by the first field.
                scaled = part["apparent"] * part["field"] / grid["field"][0]
                guessed_mu_0, _, guessed_beta, _ = fit_of_plain_means(part.assign(apparent=scaled))
                rows.setdefault((carriers, scale), [carriers, scale]).extend(
                    (
                        f"{with_error(mu_0, mu_0_error)}, {1e4 * beta:.1f} ± "
                        f"{1e4 * beta_error:.1f}",
                        f"{guessed_mu_0:.1e}, {1e4 * guessed_beta:.1f}",
                        f"{their_mu_0:.1e}, {1e4 * their_beta:.1f}",
                    )
                )
            ax.set(
                yscale="log",
                xlabel=r"$\sqrt{F}$ ($\sqrt{\mathrm{V/m}}$)",
                ylabel="mobility (cm²/(V s))",
            )
            ax.set_title(f"{KINDS[correlated]}, $N_c$ = {carriers}; dotted: Table 1")
            ax.legend(
                fontsize="small", ncols=4, loc="lower center", columnspacing=0.6, handletextpad=0.1
            )
            ax.margins(y=0.15)
    headings = [
        name for kind in KINDS.values() for name in (f"{kind}: our μ₀, β", "hypothesis", "paper")
    ]
    return markdown("Table 1", ("carriers", "k", *headings), rows.values())


def low_fields(plan: Plan) -> None:
    with figure(plan, "low_field", 1, 1) as ax:
        for correlated, kind in KINDS.items():
            table = field_sweep(
                plan, correlated, carriers=2, field=np.geomspace(4e4, 4e7, plan.fields + 1)
            )
            summary = nxgrw.ensemble(apparent_mobilities(table), "apparent")
            ax.errorbar(
                summary["field"],
                summary["mean"],
                summary["standard_error"],
                fmt="o-",
                capsize=2,
                label=kind,
            )
        ax.set(xscale="log", yscale="log", xlabel="field (V/m)", ylabel="L / (τ F) (cm²/(V s))")
        ax.legend()


def seconds_to_a_proof(G: Any, carriers: int, method: str) -> float:
    """NaN if that solver finds none."""
    began = time.perf_counter()
    try:
        nxgrw.time_of_flight(G, carriers=carriers, method=method)
    except nxgrw.AccuracyError:
        return math.nan
    return time.perf_counter() - began


def scaling(plan: Plan) -> None:
    with figure(plan, "scaling", 1, 2) as panels:
        for (carriers, ax), scale in itertools.product(enumerate(panels, 1), (0, 0.5, 1)):
            sites, seconds = [], {"auto": [], "qmr": []}
            for length in plan.lengths:
                G = nxgrw.lattice((length, *plan.field_shape[1:]), sigma=SIGMA, seed=0)
                nxgrw.set_rates(G, disorder_scale=scale)
                sites.append(len(G))
                for method, taken in seconds.items():
                    # The benchmarks have QMR on the long two-carrier films.
                    if method == "auto" or carriers == 1 or length == plan.lengths[0]:
                        taken.append(seconds_to_a_proof(G, carriers, method))
            (line,) = ax.semilogy(sites, seconds["auto"], "o-", label=f"k = {scale}")
            ax.plot(sites[: len(seconds["qmr"])], seconds["qmr"], "x:", color=line.get_color())
            ax.set(
                xlabel="sites",
                ylabel="time to solution (s)",
                title=f"$N_c$ = {carriers}; crosses: QMR",
            )
            ax.legend(fontsize="small")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--output", type=Path, default=Path("results/paper"), metavar="FOLDER")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    plan = Plan(options.output)
    if options.quick:
        plan = Plan(options.output, range(2), (0.0, 0.3), 500, (4, 3, 3), 3, (4, 8))
    # Weak fields and heavy tails are the subjects here, so their warnings are known.
    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    print("GRW, master equation and Monte Carlo", flush=True)
    times = times_by_three_methods(plan)
    tables = [compare_methods(plan, times), table_2(times)]
    for study in (histograms, field_dependence, low_fields, scaling):
        print(study.__name__.replace("_", " "), flush=True)
        with nxgrw.show_progress():
            tables.append(study(plan))
    (plan.folder / "tables.md").write_text("\n".join(filter(None, tables)), "utf-8")
    print(f"wrote the figures and tables.md to {plan.folder}")


if __name__ == "__main__":
    main()

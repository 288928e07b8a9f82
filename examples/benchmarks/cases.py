"""The benchmark's problems, and the solvers that are set against each other."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, qmr, spsolve

import nxgrw
from nxgrw._engine.chains import Arcs
from nxgrw._engine.quantities import Walk

#: Rates, the sinks' mask and the number of carriers in; times in nxgrw.sparse's order out.
Solve = Callable[[Any, np.ndarray, int], tuple[np.ndarray, str]]


class Case(NamedTuple):
    """A lattice with seed 0, or copies of the real film; and rivals with their time caps (s)."""

    shape: tuple[int, int, int]
    carriers: int = 1
    rivals: tuple[tuple[str, int], ...] = ()
    field: tuple[float, float, float] = (0, 0, 0)
    temperature: float = 300
    sigma: float = 0.19
    thiophene: bool = False

    def __str__(self) -> str:
        size = "×".join(map(str, self.shape))
        words = [
            "thiophene" + f" grown {size}" * (max(self.shape) > 1) if self.thiophene else size,
            f"{self.carriers} carrier" + "s" * (self.carriers > 1),
        ]
        words += [f"{self.field[0]:.0e} V/m".replace("e+0", "e")] * bool(self.field[0])
        words += [f"{self.temperature:g} K"] * (self.temperature != 300)
        disorder = f"sigma = {self.sigma:g} eV" if self.sigma else "no disorder"
        return ", ".join(words + [disorder] * (self.sigma != 0.19))


ALL = tuple((name, 30) for name in ("qmr", "spsolve", "deeptime", "PyGT"))
# It runs to its own end, if that comes within half an hour.
PATIENT_QMR = (("qmr", 1800),)
QUICK = [Case((8, 8, 8), rivals=ALL[:2]), Case((5, 4, 4), 2, ALL[:1])]
FILM = {"field": (5e7, 0, 0), "thiophene": True}
FULL = [
    Case((1, 1, 1), rivals=ALL, **FILM),
    Case((4, 4, 4), rivals=PATIENT_QMR, **FILM),
    Case((1, 1, 1), 2, PATIENT_QMR, **FILM),
    Case((8, 8, 8), rivals=ALL[:2]),
    Case((8, 8, 8), rivals=ALL, temperature=100),
    Case((46, 46, 46), rivals=ALL[:1], field=(5e7, 0, 0), sigma=0.07),
    Case((46, 46, 46), rivals=ALL[:1], field=(5e7, 0, 0)),
    Case((8, 8, 8), 2, ALL[:1]),
]


def problem(case: Case) -> tuple[Any, np.ndarray]:
    if case.thiophene:
        box = nxgrw.datasets.thiophene()
        G = nxgrw.slab(nxgrw.grow(box, case.shape, seed=0) if max(case.shape) > 1 else box)
        # The other solvers cannot take sites from which no sink is reached.
        G = G.subgraph(max(nx.strongly_connected_components(G), key=len)).copy()
    else:
        G = nxgrw.lattice(case.shape, sigma=case.sigma, seed=0)
    nxgrw.set_rates(G, field=case.field, temperature=case.temperature)
    rates, nodes = nxgrw.rate_matrix(G)
    return rates, np.array([G.nodes[node]["role"] == "sink" for node in nodes])


def ours(**options: Any) -> Solve:
    def solve(rates: Any, sinks: np.ndarray, carriers: int) -> tuple[np.ndarray, str]:
        result = nxgrw.sparse.hitting_times(rates, sinks, carriers=carriers, **options)
        return result.times, f"{result.error_bound:.0e} ({result.method})"

    return solve


def as_published(rates: Any, sinks: np.ndarray, carriers: int) -> tuple[np.ndarray, str]:
    """The paper's recipe: QMR to a residual of 1e-5, then BiCGSTAB if need be, and no proof.

    It gets its matrix of states from nxgrw's engine, so that only the solvers differ.
    """
    walk = Walk(Arcs(len(sinks), *scipy.sparse.find(rates)), sinks, carriers)
    chain = walk.system(carriers).explicit
    holding = 1 / chain.total_rates()
    matrix = scipy.sparse.eye_array(chain.size) - scipy.sparse.diags_array(holding) @ chain.matrix()
    # Given a matrix, SciPy would copy it for the transposed product.
    operator = LinearOperator(matrix.shape, matrix.dot, matrix.T.dot, dtype=float)
    # SciPy's tests for breakdown are absolute, and times in seconds would trip them.
    unit = np.linalg.norm(holding)
    options = {"rtol": 1e-5, "maxiter": 10_000}
    with np.errstate(all="ignore"):
        values, failed = qmr(operator, holding / unit, **options)
        if failed:
            values, _ = bicgstab(operator, holding / unit, x0=values, **options)
    times = np.zeros(len(sinks))
    if carriers > 1:
        return unit * values[::-1], ""
    times[walk.sites] = unit * values
    return times, ""


def direct(rates: Any, sinks: np.ndarray, carriers: int) -> tuple[np.ndarray, str]:
    matrix = (scipy.sparse.diags_array(rates.sum(axis=1)) - rates).tocsr()[~sinks][:, ~sinks]
    times = np.zeros(len(sinks))
    times[~sinks] = spsolve(matrix.tocsc(), np.ones(matrix.shape[0]))
    return times, ""


def with_deeptime(rates: Any, sinks: np.ndarray, carriers: int) -> tuple[np.ndarray, str]:
    """It takes a chain in discrete time: one step of the uniformised chain lasts 1/fastest."""
    from deeptime.markov.tools.analysis import mfpt

    totals = rates.sum(axis=1)
    fastest = totals.max()
    steps = rates / fastest + scipy.sparse.diags_array(1 - totals / fastest)
    return mfpt(scipy.sparse.csr_matrix(steps), np.flatnonzero(sinks)) / fastest, ""


def with_pygt(rates: Any, sinks: np.ndarray, carriers: int) -> tuple[np.ndarray, str]:
    """Graph transformation gives one start's time per reduction; this is the first site's."""
    from PyGT.GT import blockGT

    holding = 1 / rates.sum(axis=1)
    removed = ~sinks & (np.arange(len(sinks)) > 0)
    branching, waits = blockGT(removed, (rates.toarray() * holding[:, None]).T, holding)[:2]
    return np.array([waits[0] / branching[1:, 0].sum()]), ""


SOLVERS: dict[str, Solve] = {
    "nxgrw": ours(),
    "reference": ours(rtol=1e-10),
    "qmr": as_published,
    "spsolve": direct,
    "deeptime": with_deeptime,
    "PyGT": with_pygt,
}


def installed(solver: str) -> bool:
    return solver not in ("deeptime", "PyGT") or find_spec(solver) is not None

import _thread
import math
import signal
import threading
import warnings

import networkx as nx
import numpy as np
import pytest
import scipy.stats

import nxgrw
from nxgrw._engine.quantities.sampling import budget
from tests.helpers import close, disordered, graph, with_role


@pytest.mark.parametrize("carriers", [1, 2, 3])
@pytest.mark.parametrize("field", [0.0, (1e8, 3e7, 0)])
@pytest.mark.parametrize("method", ["hops", "blocks"])
def test_agrees_with_grw(carriers, field, method):
    G = disordered((4, 3, 3), 0.06, field=field)
    exact = nxgrw.time_of_flight(G, carriers=carriers)
    result = nxgrw.kinetic_monte_carlo(G, carriers=carriers, runs=40_000, seed=1, method=method)
    assert result.method == method
    assert abs(result.tau_mean - exact.tau_mean) < 3 * result.standard_error
    assert result.standard_error == close(exact.tau_std / 200, 0.05)
    if field:
        assert result.mobility == close(exact.mobility * exact.tau / result.tau_mean, 1e-12)
        assert result.mobility_standard_error == close(result.mobility / 200, 0.5)
    else:
        assert result.mobility is result.mobility_standard_error is None


def test_exclusion_is_exact():
    # Only the front carrier of a full queue can move, so the time is one exponential.
    G = graph((0, 1, 1e9), (1, 0, 1e9), (1, 2, 1e9), (2, 3, 2.0))
    result = nxgrw.kinetic_monte_carlo(G, [0, 1, 2], [3], carriers=3, runs=5000, seed=0)
    assert set(result.steps) == {1}
    assert scipy.stats.kstest(result.times, "expon", args=(0, 0.5)).pvalue > 0.01


@pytest.mark.parametrize("carriers", [1, 7])
@pytest.mark.parametrize("method", ["hops", "blocks", "auto"])
def test_a_seed_fixes_the_samples_whatever_the_threads(carriers, method, monkeypatch):
    G, samples = disordered(sigma=0.1, field=1e8), []
    options = {"carriers": carriers, "precision": 0.03, "transit": True, "method": method}
    for threads, seed in (("1", 5), ("3", 5), ("3", 6)):
        monkeypatch.setenv("NXGRW_NUM_THREADS", threads)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "this film is too narrow")
            samples.append(nxgrw.kinetic_monte_carlo(G, seed=seed, **options))
    assert samples[0].to_dict() == samples[1].to_dict()
    assert not np.isin(samples[0].times, samples[2].times).any()


@pytest.mark.parametrize("carriers", [1, 2])
@pytest.mark.parametrize("method", ["auto", "blocks"])
def test_cut_off_runs_are_counted_and_not_averaged(carriers, method):
    with pytest.warns(nxgrw.ResultWarning, match="cut off at 30 steps"):
        result = nxgrw.kinetic_monte_carlo(
            disordered(sigma=0.0), carriers=carriers, seed=0, max_steps=30, method=method
        )
    assert 0 < result.cut_off == (~result.arrived).sum() < result.runs
    assert result.steps.max() == 30
    assert math.isnan(result.tau_mean)
    assert result.to_dict()["tau_mean"] is None


def rare_trap(chance=0.005, stay=1e6):
    return graph((0, 2, 1 - chance), (0, 1, chance), (1, 2, 1 / stay)), 1 + chance * stay


def test_by_default_a_rare_trap_gets_the_runs_that_it_needs():
    G, exact = rare_trap()
    with pytest.warns(nxgrw.ResultWarning, match="dominate the mean, so .* were made"):
        result = nxgrw.kinetic_monte_carlo(G, [0], [2], seed=0)
    assert result.runs > 5000
    assert abs(result.tau_mean - exact) < 3 * result.standard_error < exact


@pytest.mark.parametrize("stay", [1e8, 1e200])
def test_runs_that_are_too_few_for_a_trap_give_no_mean(stay):
    G, _ = rare_trap(chance=1e-6, stay=stay)
    with pytest.warns(nxgrw.ResultWarning, match=r"1,000 runs leave it unknown; it needs about"):
        result = nxgrw.kinetic_monte_carlo(G, [0], [2], runs=1000, seed=0)
    assert np.isnan([result.tau_mean, result.standard_error]).all()
    assert result.tau_at_least == close(1, 0.1)


def test_a_trap_that_no_run_meets_is_in_the_standard_error_eq_42():
    G, exact = rare_trap(chance=1e-9, stay=1e8)
    result = nxgrw.kinetic_monte_carlo(G, [0], [2], runs=40_000, seed=0)
    assert result.times.max() < 100
    assert result.standard_error == close(exact - 1, 0.03)


def test_one_trap_cannot_delay_the_first_of_two_carriers():
    G, _ = rare_trap(chance=1e-4, stay=1e12)
    G.add_edges_from([(3, 2, {"rate": 1.0}), (3, 1, {"rate": 1e-4})])
    result = nxgrw.kinetic_monte_carlo(G, [0, 3], [2], carriers=2, seed=0)
    assert result.runs == 1000
    assert result.standard_error == close(0.5 / math.sqrt(1000), 0.15)


def test_two_traps_can():
    G = graph(
        *((i, 2, 1.0) for i in (0, 3)), (0, 1, 1e-4), (3, 4, 1e-4), (1, 2, 1e-10), (4, 2, 1e-10)
    )
    with pytest.warns(nxgrw.ResultWarning, match="leave it unknown"):
        result = nxgrw.kinetic_monte_carlo(G, [0, 3], [2], carriers=2, runs=1000, seed=0)
    assert nxgrw.time_of_flight(G, [0, 3], [2], carriers=2).tau_mean > 50 * result.tau_at_least


def test_a_few_runs_give_no_standard_error():
    result = nxgrw.kinetic_monte_carlo(disordered(sigma=0.0), runs=10, seed=0)
    assert result.tau_mean == result.times.mean()
    assert math.isnan(result.standard_error)


@pytest.mark.parametrize("transit", [False, True])
def test_a_precision_is_reached_and_not_far_passed(transit):
    G = disordered(field=1e8)
    result = nxgrw.kinetic_monte_carlo(G, carriers=3, precision=0.01, transit=transit, seed=0)
    assert 0.008 < result.mobility_standard_error / result.mobility <= 0.01


def test_a_precision_beyond_the_budget_stops_early(monkeypatch):
    monkeypatch.setattr(budget, "MOST_WORK", 1e7)
    with pytest.warns(nxgrw.ResultWarning, match=r"0.0001 needs about \S+ runs.*stopped at"):
        result = nxgrw.kinetic_monte_carlo(disordered(sigma=0.0), precision=1e-4, seed=0)
    assert result.runs < 10_000
    assert result.standard_error < 0.05 * result.tau_mean


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"runs": 10, "precision": 0.1}, "not both"),
        ({"method": "elimination"}, "method"),
        ({"precision": 0}, "precision"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(nxgrw.InputError, match=words):
        nxgrw.kinetic_monte_carlo(disordered(), **options)


def test_a_dead_end_stops_a_transit_but_not_a_first_arrival():
    G = graph((0, 2, 1.0), (3, 2, 1.0), (0, 1, 1.0), (3, 1, 1.0))
    result = nxgrw.kinetic_monte_carlo(G, [0, 3], [2], carriers=2, runs=4000, seed=0)
    assert abs(result.tau_mean - 0.75) < 3 * result.standard_error < 0.1
    with pytest.raises(nxgrw.InputError, match="site 1 is a dead end"):
        nxgrw.kinetic_monte_carlo(G, [0, 3], [2], carriers=2, transit=True)


def test_auto_takes_blocks_only_where_they_pay():
    def method(G, **options):
        return nxgrw.kinetic_monte_carlo(G, seed=0, **{"runs": 2000} | options).method

    assert method(disordered(sigma=0.0, field=1e8), carriers=3) == "hops"
    pairs = graph(*((i, i ^ 1, 1e6) for i in range(6)), *((i, i + 1, 1.0) for i in (1, 3, 5)))
    assert method(pairs, sources=[0, 2], sinks=[6], carriers=2) == "blocks"
    one_way = graph((0, 1, 1.0), (1, 2, 1.0))
    assert method(one_way, sources=[0], sinks=[2], method="blocks") == "hops"
    repelling = {"carriers": 2, "permittivity": 3.5, "runs": 50, "method": "blocks"}
    assert method(disordered(sigma=0.0), **repelling) == "hops"


@pytest.mark.parametrize(
    "options", [{"method": "hops"}, {"method": "blocks"}, {"permittivity": 3.5}], ids=str
)
def test_every_carrier_is_followed(options):
    G = disordered((4, 3, 3), 0.06, field=1e8)
    repulsion = {"permittivity": options.get("permittivity")}
    exact = nxgrw.time_of_flight(G, carriers=3, **repulsion)
    result = nxgrw.kinetic_monte_carlo(G, carriers=3, runs=10_000, transit=True, seed=0, **options)
    assert abs(result.tau_transit - exact.tau_transit) < 3 * result.tau_transit_standard_error
    assert abs(result.tau_mean - exact.tau_mean) < 3 * result.standard_error
    assert result.mobility == close(exact.mobility * exact.tau / result.tau_transit, 1e-12)
    assert result.arrivals.shape == (10_000, 3)
    assert (np.diff(result.arrivals) >= 0).all()
    assert np.array_equal(result.arrivals[:, 0], result.times)

    # Every carrier crosses the film. Before the first bin, the current is as it is in that.
    curves = result.transient
    ratio = math.sqrt(curves.times[1] / curves.times[0])
    widths = curves.times * (ratio - 1 / ratio)
    before = curves.current[0] * curves.times[0] / ratio
    assert before + curves.current @ widths == close(exact.length, 0.01)
    assert curves.density @ widths == close(1, 0.01)
    left = (result.arrivals[:, :, None] > curves.times).mean(axis=1)
    assert curves.survival == pytest.approx(left.mean(axis=0), abs=1e-12)
    assert curves.survival_standard_error == pytest.approx(scipy.stats.sem(left), abs=1e-9)


@pytest.mark.parametrize("method", ["hops", "blocks"])
@pytest.mark.parametrize("sigma", [0.0, 0.07])
def test_one_carriers_photocurrent_and_kink_are_the_solved_ones(method, sigma):
    G = disordered((40, 3, 3), sigma, periodic=False, field=6e7)
    result = nxgrw.kinetic_monte_carlo(G, runs=4000, transit=True, method=method, seed=0)
    sampled = result.transient
    # The exact mean over each bin, by Simpson's rule.
    ratio = math.sqrt(sampled.times[1] / sampled.times[0])
    steps = (1 / ratio, (ratio + 1 / ratio) / 2, ratio)
    solved = [nxgrw.transient(G, times=sampled.times * step) for step in steps]
    is_sampled = solved[1].survival > 0.02
    deviations = []
    for name in ("current", "density"):
        exact = np.average([getattr(each, name) for each in solved], axis=0, weights=(1, 4, 1))
        chosen = is_sampled & (solved[1].survival < 0.98 if name == "density" else True)
        errors = getattr(sampled, f"{name}_standard_error")[chosen]
        deviations += list((getattr(sampled, name) - exact)[chosen] / errors)
        assert chosen.sum() >= 5
    assert 0.7 < np.sqrt(np.mean(np.square(deviations))) < 1.3
    assert sampled.transit_time == close(solved[0].transit_time, 0.1)
    assert sampled.mobility == close(solved[0].mobility, 0.1)


def test_a_graph_without_positions_has_arrivals_but_no_current():
    G = nx.DiGraph(disordered(sigma=0.0).edges(data=True))
    ends = (with_role(disordered(), role) for role in ("source", "sink"))
    result = nxgrw.kinetic_monte_carlo(G, *ends, carriers=2, transit=True, seed=0)
    assert result.mobility is result.transient.current is None
    assert "no current" in result.transient.no_kink
    assert result.transient.survival[0] == 1


@pytest.mark.parametrize("method", ["hops", "blocks", "auto"])
def test_stops_on_ctrl_c(method):
    ring = [(i, (i + step) % 40, 1.0) for i in range(40) for step in (1, -1)]
    nxgrw.kinetic_monte_carlo(graph(*ring, (1, 40, 1.0)), [0], [40], runs=1, method=method)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        nxgrw.kinetic_monte_carlo(
            graph(*ring, (1, 40, 1e-30)), [0], [40], max_steps=1e15, method=method
        )
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(
    ("carriers", "first", "mean"), [(3, 5.711e-7, 9.41e-6), (10, 3.70e-8, 7.17e-6)]
)
def test_thiophenes_holes(thiophene, carriers, first, mean):
    G = nxgrw.slab(nxgrw.read_votca(thiophene))
    nxgrw.set_rates(G, field=5e7)
    result = nxgrw.kinetic_monte_carlo(G, carriers=carriers, precision=0.02, transit=True, seed=0)
    assert result.method == "blocks"
    assert abs(result.tau_mean - first) < 3 * result.standard_error + 0.01 * first
    assert result.tau_transit == close(mean, 0.07)

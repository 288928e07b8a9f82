import _thread
import math
import signal
import threading

import numpy as np
import pytest
import scipy.stats

import nxgrw
from tests.helpers import disordered, graph


@pytest.mark.parametrize("carriers", [1, 2, 3])
@pytest.mark.parametrize("field", [0.0, (5e7, 3e7, 0)])
def test_agrees_with_grw(carriers, field):
    G = disordered((4, 3, 3), 0.06, field=field)
    exact = nxgrw.time_of_flight(G, carriers=carriers)
    result = nxgrw.kinetic_monte_carlo(G, carriers=carriers, runs=40_000, seed=1)
    assert abs(result.tau_mean - exact.tau_mean) < 3 * result.standard_error
    assert result.standard_error == pytest.approx(exact.tau_std / 200, rel=0.05, abs=0)


def test_exclusion_is_exact():
    # Only the front carrier of a full queue can move, so the time is one exponential.
    G = graph((0, 1, 1e9), (1, 0, 1e9), (1, 2, 1e9), (2, 3, 2.0))
    result = nxgrw.kinetic_monte_carlo(G, [0, 1, 2], [3], carriers=3, runs=5000, seed=0)
    assert set(result.steps) == {1}
    assert scipy.stats.kstest(result.times, "expon", args=(0, 0.5)).pvalue > 0.01


@pytest.mark.parametrize("carriers", [1, 7])
def test_a_seed_fixes_the_samples_whatever_the_threads(carriers, monkeypatch):
    G, samples = disordered(sigma=0.03), []
    for threads, seed in (("1", 5), ("3", 5), ("3", 6)):
        monkeypatch.setenv("NXGRW_NUM_THREADS", threads)
        samples.append(nxgrw.kinetic_monte_carlo(G, carriers=carriers, runs=999, seed=seed).times)
    assert np.array_equal(samples[0], samples[1])
    assert not np.isin(samples[0], samples[2]).any()


@pytest.mark.parametrize("carriers", [1, 2])
def test_cut_off_runs_are_counted_and_not_averaged(carriers):
    with pytest.warns(nxgrw.ResultWarning, match="cut off at 30 steps"):
        result = nxgrw.kinetic_monte_carlo(
            disordered(sigma=0.0), carriers=carriers, seed=0, max_steps=30
        )
    assert 0 < result.cut_off == (~result.arrived).sum() < result.runs
    assert result.steps.max() == 30
    assert math.isnan(result.tau_mean)
    assert result.to_dict()["tau_mean"] is None


def test_warns_when_a_few_runs_dominate():
    G = graph((0, 2, 1.0), (0, 1, 0.005), (1, 2, 1e-6))
    with pytest.warns(nxgrw.ResultWarning, match="dominate"):
        nxgrw.kinetic_monte_carlo(G, [0], [2], seed=0)


def test_stops_on_ctrl_c():
    G = graph((0, 1, 1.0), (1, 0, 1.0), (1, 2, 1e-30))
    nxgrw.kinetic_monte_carlo(graph((0, 1, 1.0)), [0], [1], runs=1)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        nxgrw.kinetic_monte_carlo(G, [0], [2], max_steps=1e15)
    signal.signal(signal.SIGINT, previous)

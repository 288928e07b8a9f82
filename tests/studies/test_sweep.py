import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from unittest import mock

import pandas as pd
import pytest

import nxgrw
from nxgrw._base.threads import thread_count
from nxgrw._studies import scheduling
from nxgrw._studies.store import PARAMETERS, Store
from tests.helpers import close, disordered, graph

FILM = nxgrw.Film((5, 4, 4), sigma=0.1)
GRID = {"field": [5e7, 8e7], "seed": range(3)}


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def test_rows_are_the_graph_interfaces_results():
    table = nxgrw.sweep(
        FILM,
        field=5e7,
        temperature=[250, 300],
        disorder_scale=[0.5, 1],
        carriers=[1, 2],
        axis=["x", "y"],
        seed=4,
    )
    assert len(table) == 16
    for row in table.itertuples():
        G = nxgrw.slab(disordered(seed=4, periodic=True), row.axis)
        nxgrw.set_rates(
            G, field=5e7, temperature=row.temperature, disorder_scale=row.disorder_scale
        )
        result = nxgrw.time_of_flight(G, carriers=row.carriers)
        assert (row.tau, row.mobility) == close((result.tau, result.mobility), 2e-6)
        assert row.error_bound <= 1e-6


def test_a_graphs_own_rates_and_conditions_are_the_default():
    G = disordered(field=(6e7, 2e7, 0), temperature=200, law="miller-abrahams")
    assert nxgrw.sweep(G, temperature=200)["tau"][0] == close(nxgrw.time_of_flight(G).tau, 1e-10)
    chain = graph((0, 1, 4.0))
    chain.nodes[0]["role"], chain.nodes[1]["role"] = "source", "sink"
    assert nxgrw.sweep(chain)["tau"][0] == 0.25


def test_a_graphs_own_field_follows_the_sinks_of_each_row():
    G = disordered(periodic=True, field=6e7)
    for row in nxgrw.sweep(G, axis=["x", "y", "z"]).itertuples():
        film = nxgrw.slab(G, row.axis)
        nxgrw.set_rates(film, field=6e7)
        assert (row.field, row.tau) == close((6e7, nxgrw.time_of_flight(film).tau), 1e-9)

    backwards = disordered()
    for node, role in backwards.nodes(data="role"):
        backwards.nodes[node]["role"] = {"source": "sink", "sink": "source"}.get(role, role)
    nxgrw.set_rates(backwards, field=6e7)
    recut = nxgrw.sweep(nxgrw.Film(backwards, thickness=0.5))
    assert recut["tau"][0] == close(nxgrw.time_of_flight(disordered(field=6e7)).tau, 1e-9)


@pytest.mark.slow
def test_every_executor_gives_the_same_table():
    expected = nxgrw.sweep(FILM, **GRID)
    with (
        ThreadPoolExecutor(3) as threads,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes,
    ):
        for how in ({"executor": threads}, {"executor": processes}, {"workers": 2}):
            pd.testing.assert_frame_equal(nxgrw.sweep(FILM, **GRID, **how), expected)


@pytest.mark.slow
def test_long_jobs_move_to_single_threaded_processes_and_survive_a_crash(monkeypatch):
    monkeypatch.setenv("NXGRW_NUM_THREADS", "2")
    monkeypatch.setattr(scheduling, "_TRIAL", -1)
    monkeypatch.setattr(scheduling, "_WORTH_PROCESSES", -1)
    calls = [lambda _: (os.getpid(), thread_count())] * 8
    calls[1] = lambda _: os._exit(1)
    outcomes = dict(
        scheduling.run(
            (scheduling.Task(key, call, None) for key, call in enumerate(calls)), 8, None, None
        )
    )
    assert outcomes.pop(0) == (os.getpid(), 2)
    assert isinstance(outcomes.pop(1), Exception)
    assert len(outcomes) == 6
    assert all(pid != os.getpid() and threads == 1 for pid, threads in outcomes.values())


def test_a_rerun_does_only_what_is_missing(tmp_path):
    path = tmp_path / "sweep.csv"
    nxgrw.sweep(FILM, field=5e7, seed=range(3), output=path)
    path.write_bytes(path.read_bytes()[:-9])
    assert len(nxgrw.read_sweep(path)) == 2
    with Counting(1) as executor:
        table = nxgrw.sweep(FILM, **GRID, output=path, executor=executor)
    assert executor.submitted == 4
    pd.testing.assert_frame_equal(table, nxgrw.sweep(FILM, **GRID))
    assert len(nxgrw.sweep(FILM, field=5e7, seed=0, output=path)) == 1
    assert sorted(nxgrw.read_sweep(path)["tau"]) == sorted(table["tau"])
    assert len(pd.read_csv(path, skiprows=1)) == 6


COLUMNS = (*PARAMETERS, "tau", "error")


def row_for(seed, **outcome):
    return dict.fromkeys(PARAMETERS) | {"seed": seed, "error": None} | outcome


@pytest.mark.skipif(os.name == "nt", reason="the file is not locked on Windows")
def test_sweeps_that_share_a_file_lose_no_row(tmp_path):
    path = tmp_path / "sweep.csv"

    def job(first):
        store = Store(path, {}, COLUMNS)
        for seed in range(first, 60, 4):
            store.add(row_for(seed, tau=1.0))
            store.tidy()

    with ThreadPoolExecutor(4) as jobs:
        list(jobs.map(job, range(4)))
    assert sorted(nxgrw.read_sweep(path)["seed"]) == list(range(60))
    assert list(tmp_path.iterdir()) == [path]


def test_another_sweeps_failure_or_torn_row_costs_no_result(tmp_path):
    path = tmp_path / "sweep.csv"
    ours, theirs = Store(path, {}, COLUMNS), Store(path, {}, COLUMNS)
    ours.add(row_for(0, tau=1.0))
    theirs.add(row_for(0, error="out of memory"))
    path.write_bytes(path.read_bytes() + b",7,")
    theirs.add(row_for(1, tau=2.0))
    assert list(nxgrw.read_sweep(path)["tau"]) == [1.0, 2.0]


def test_a_file_that_is_swapped_midway_is_not_mixed_into(tmp_path):
    path = tmp_path / "sweep.csv"
    ours = Store(path, {"rtol": 1e-6}, COLUMNS)
    path.unlink()
    Store(path, {"rtol": 1e-8}, COLUMNS)
    with pytest.raises(nxgrw.InputError, match="other settings"):
        ours.add(row_for(0, tau=1.0))
    assert nxgrw.read_sweep(path).empty


def test_rows_survive_ctrl_c(tmp_path, monkeypatch):
    solve = nxgrw._studies.sweep._solve

    def interrupted(*arguments):
        if arguments[-2][0]["seed"] == 2:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr("nxgrw._studies.sweep._solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        nxgrw.sweep(FILM, **GRID, output=tmp_path / "sweep.csv", workers=1)
    assert len(nxgrw.read_sweep(tmp_path / "sweep.csv")) == 4


@pytest.mark.parametrize(
    ("first", "second", "name"),
    [
        ({"film": FILM}, {"film": nxgrw.Film((5, 4, 4), sigma=0.2)}, "disorder"),
        ({"film": FILM}, {"film": FILM, "rtol": 1e-8}, "rtol"),
        (
            {"film": FILM, "law": lambda g, *_: 1 + 0 * g},
            {"film": FILM, "law": lambda g, *_: 2 + 0 * g},
            "law",
        ),
        ({"film": disordered(seed=1)}, {"film": disordered(seed=2)}, "source"),
    ],
)
def test_other_settings_are_never_mixed_in(tmp_path, first, second, name):
    path = tmp_path / "sweep.csv"
    nxgrw.sweep(**first, output=path)
    before = path.read_bytes()
    with pytest.raises(nxgrw.InputError, match=f"other settings .{name}"):
        nxgrw.sweep(**second, output=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my,data\n", "not a sweep file"),
        ('# nxgrw sweep {"format_version": 3, "settings": {}}\n', "version 3"),
    ],
)
def test_other_files_are_never_overwritten(tmp_path, text, message):
    (path := tmp_path / "other.csv").write_text(text)
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.sweep(FILM, output=path)
    assert path.read_text() == text


def test_a_failed_point_loses_only_its_row_and_is_tried_again(tmp_path):
    for expected in (2, 1):
        with (
            pytest.warns(nxgrw.ResultWarning, match="1 of 2 points failed"),
            Counting(1) as executor,
        ):
            table = nxgrw.sweep(
                FILM, carriers=[99, 1], output=tmp_path / "sweep.csv", executor=executor
            )
        assert executor.submitted == expected
    assert "more carriers" in table["error"][0]
    assert table["tau"].isna().tolist() == [True, False]


def test_warnings_are_kept_with_their_rows():
    with pytest.warns(nxgrw.ResultWarning, match="1 of 2 points have a warning"):
        table = nxgrw.sweep(FILM, field=[1e5, 1e8])
    assert table["warning"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": range(3)}, "sigma"),
        ({"frame": "all"}, "frames"),
        ({"field": []}, "no values"),
        ({"axis": "w"}, "axis"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.sweep((4, 4, 4), **options)


@pytest.mark.filterwarnings("ignore:.*unclosed.*")
@pytest.mark.slow
@mock.patch.dict(os.environ)  # Dask sets OMP_NUM_THREADS=1, which later tests would inherit.
def test_a_dask_cluster_that_loses_a_worker(tmp_path, capsys):
    import psutil
    from distributed import LocalCluster

    from nxgrw._cli.main import main

    path = tmp_path / "sweep.csv"
    arguments = [
        "sweep",
        "--lattice",
        "8x8x8",
        "--sigma",
        "0.1",
        "--field",
        "5e7",
        "--seed",
        "0..299",
        "-o",
        str(path),
    ]
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        victim, rows_at_kill = psutil.Process(next(iter(cluster.workers.values())).pid), []

        def kill_midway():
            deadline = time.monotonic() + 120
            while time.monotonic() < deadline and not rows_at_kill:
                if path.exists() and (rows := path.read_text().count("\n") - 2) >= 5:
                    victim.kill()
                    rows_at_kill.append(rows)
                time.sleep(0.005)

        killer = threading.Thread(target=kill_midway)
        killer.start()
        status = main([*arguments, "--scheduler", cluster.scheduler_address])
        killer.join()
    table = nxgrw.read_sweep(path).sort_values("seed")
    assert (status, table["seed"].tolist()) == (0, list(range(300)))
    assert rows_at_kill[0] < 300
    assert table["tau"].iloc[-1] == close(
        nxgrw.time_of_flight(disordered((8, 8, 8), seed=299, field=5e7)).tau, 1e-9
    )

import errno
import io
import os
import pickle
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import loky
import psutil
import pytest
from distributed import Client, KilledWorker, LocalCluster

import nxgrw
from nxgrw._studies import executors
from tests.helpers import disordered

pytestmark = pytest.mark.filterwarnings("ignore:.*unclosed.*")


def cluster_of(workers, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **options,
    )


@pytest.mark.slow
def test_a_scheduler_with_no_workers_is_reported_and_so_is_its_loss(monkeypatch):
    monkeypatch.setattr(executors, "_PATIENCE_SECONDS", 0.0)
    with cluster_of(0) as cluster, Client(cluster.scheduler_address, timeout=2) as client:
        told = []

        def lose_the_scheduler(message):
            told.append(message)
            threading.Thread(target=cluster.close).start()

        monkeypatch.setattr(executors, "warn", lose_the_scheduler)
        with pytest.warns(nxgrw.ResultWarning, match=r"2 points failed.*scheduler was lost"):
            nxgrw.sweep(disordered(), field=[4e7, 5e7], executor=client.get_executor())
    assert "no workers" in told[0]


def test_a_dask_workers_memory_limit_refuses_a_film_beyond_it():
    limit = psutil.Process().memory_info().rss * 1.5
    side = round((limit / 1000) ** (1 / 3))
    with cluster_of(1, memory_limit=int(limit)) as cluster, Client(cluster) as client:
        with pytest.warns(nxgrw.ResultWarning, match="1 of 1 points failed"):
            table = nxgrw.sweep((side,) * 3, executor=client)
        assert table["error"][0].startswith(f"a lattice of {side**3:,} sites needs about")
        assert nxgrw.sweep((4, 4, 4), executor=client)["tau"][0] > 0


def test_paused_workers_are_reported_and_a_killed_one_is_explained(monkeypatch):
    monkeypatch.setattr(executors, "_PATIENCE_SECONDS", 0.0)
    with cluster_of(1, memory_limit=1000) as cluster, Client(cluster) as client:
        submitter = executors.submitter_for(client.get_executor())
        for _ in range(1000):
            if [worker["status"] for worker in submitter._workers().values()] == ["paused"]:
                break
            time.sleep(0.02)
        with pytest.warns(nxgrw.ResultWarning, match="every Dask worker is paused"):
            submitter.while_waiting()
        assert "memory_limit" in str(submitter.explain(KilledWorker("task", None, 3)))


@pytest.mark.slow
def test_a_cluster_gets_the_material_once(monkeypatch):
    packed, pack = [], executors.DaskSubmitter._pack
    monkeypatch.setattr(
        executors.DaskSubmitter, "_pack", lambda *both: packed.append(both) or pack(*both)
    )
    G, fields = disordered(), [4e7, 5e7, 6e7]
    with cluster_of(1) as cluster, Client(cluster) as client:
        table = nxgrw.sweep(G, field=fields, executor=client.get_executor())
    assert len(packed) == 1
    assert table["tau"].tolist() == nxgrw.sweep(G, field=fields)["tau"].tolist()


def test_tasks_for_local_processes_are_small():
    class Measuring(ProcessPoolExecutor):
        def submit(self, *task):
            sizes.append(len(sent := pickle.dumps(task)))
            call, *arguments = pickle.loads(sent)
            (future := Future()).set_result(call(*arguments))
            return future

    sizes = []
    table = nxgrw.sweep(disordered((8, 8, 8)), field=[4e7, 5e7], executor=Measuring())
    assert table["tau"].notna().all()
    assert max(sizes) < 3000


@pytest.mark.slow
def test_the_callers_loky_executor_is_left_running():
    # By default an idle worker quits after ten seconds, which compiling can outlast.
    theirs = loky.get_reusable_executor(1, timeout=600)
    worker = theirs.submit(os.getpid).result()
    nxgrw.sweep(disordered(), field=[4e7, 5e7], workers=2)
    assert theirs.submit(os.getpid).result() == worker
    theirs.shutdown()


def test_the_locked_file_is_never_opened_twice(tmp_path, monkeypatch):
    path, streams, real_open = tmp_path / "sweep.csv", [], io.open

    def open_once(file, *arguments, **options):
        if isinstance(file, str | Path) and Path(file) == path:
            assert all(stream.closed for stream in streams)
            streams.append(real_open(file, *arguments, **options))
            return streams[-1]
        return real_open(file, *arguments, **options)

    monkeypatch.setattr(io, "open", open_once)
    for fields in ([4e7], [4e7, 5e7]):
        nxgrw.sweep((4, 3, 3), field=fields, output=path)
    assert len(streams) > 2
    assert len(nxgrw.read_sweep(path)) == 2


def test_a_fit_of_one_realisation_says_what_its_errors_leave_out():
    film, fields = nxgrw.Film((4, 3, 3), sigma=0.05), [4e7, 6e7, 9e7]
    assert "scatter between samples" in nxgrw.poole_frenkel(nxgrw.sweep(film, field=fields)).note
    assert nxgrw.poole_frenkel(nxgrw.sweep(film, field=fields, seed=[0, 1])).note is None


@pytest.mark.slow
def test_lengths_on_a_cluster():
    grid = {"measure": "transient", "field": [1e7, 5e7], "length": [100, "1um"]}
    with cluster_of(1) as cluster, Client(cluster) as client:
        table = nxgrw.sweep(nxgrw.Film((3, 3, 3)), executor=client, **grid)
    here = nxgrw.sweep(nxgrw.Film((3, 3, 3)), **grid)
    assert table["mobility"].tolist() == pytest.approx(here["mobility"].tolist(), rel=1e-6)


def test_a_dask_client_stands_for_its_executor():
    sampled = {"measure": "kmc", "field": 1e8, "carriers": 4, "precision": 0.05}
    with cluster_of(1) as cluster, Client(cluster) as client:
        table = nxgrw.sweep(disordered(), field=5e7, executor=client)
        samples = nxgrw.sweep(disordered(), executor=client, **sampled)
    assert samples["mobility"][0] == nxgrw.sweep(disordered(), **sampled)["mobility"][0]
    assert table["tau"][0] == nxgrw.sweep(disordered(), field=5e7)["tau"][0]
    with pytest.raises(nxgrw.InputError, match="workers="):
        nxgrw.sweep(disordered(), executor=4)


def test_points_that_a_shutdown_cancels_fail_with_a_reason():
    class ShutDownAtOnce(ThreadPoolExecutor):
        def submit(self, *task):
            futures.append(super().submit(*task))
            if len(futures) == 3:
                self.shutdown(wait=False, cancel_futures=True)
                release.set()
            return futures[-1]

    futures, release = [], threading.Event()
    executor = ShutDownAtOnce(1)
    # Its one thread is busy, so all the points wait.
    ThreadPoolExecutor.submit(executor, release.wait, 60)
    with pytest.warns(nxgrw.ResultWarning, match="4 of 4 points failed.*cancelled"):
        table = nxgrw.sweep(disordered(), field=[4e7, 5e7, 6e7, 7e7], executor=executor)
    assert table["error"].str.contains("shut ?down").all()


def test_a_failed_append_names_the_file(tmp_path, monkeypatch):
    path = tmp_path / "sweep.csv"
    sync = os.fsync

    def sync_all_but_the_sweep(descriptor):
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            raise OSError(errno.EFBIG, "File too large")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", sync_all_but_the_sweep)
    with pytest.raises(nxgrw.InputError, match=r"cannot write .*sweep\.csv: File too large"):
        nxgrw.sweep(disordered(), field=5e7, output=path)

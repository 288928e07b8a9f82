import io
import multiprocessing
import os
import subprocess
import sys
import time

import networkx as nx
import numba
import pytest

import nxgrw
from nxgrw._base import compiling, memory
from nxgrw._base.files import replacing
from nxgrw._base.progress import Progress
from nxgrw._base.threads import over_range


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    (path := tmp_path / "out.txt").write_text("old")

    def write_half():
        with replacing(path) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.txt", "old")]


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stream", "asked", "shown"),
    [(Terminal, True, True), (Terminal, False, False), (io.StringIO, True, False)],
)
def test_progress_needs_a_request_and_a_terminal(monkeypatch, stream, asked, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    with nxgrw.show_progress(asked), Progress("working", 2) as progress:
        time.sleep(1.1)
        progress.advance()
    assert ("working" in sys.stderr.getvalue()) == shown


def test_the_memory_limit_can_be_set(monkeypatch):
    G = nxgrw.lattice()
    monkeypatch.setenv("NXGRW_MEMORY_GB", "0.005")
    with pytest.raises(nxgrw.TooLargeError, match=r"100,128 states.*0.005 GB are available"):
        nxgrw.time_of_flight(G, carriers=2)


def threaded_sum():
    sys.exit(sum(over_range(lambda first, stop: stop - first, 7, 1e8)))


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_threads_work_after_a_fork():
    with pytest.raises(SystemExit):
        threaded_sum()
    child = multiprocessing.get_context("fork").Process(target=threaded_sum, daemon=True)
    child.start()
    child.join(30)
    assert child.exitcode == 7


@pytest.mark.parametrize(
    ("line", "job", "limit", "usage"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7", "memory.max", "anon"),
        ("0::/slurm/job_7/step_0", "slurm/job_7", "memory.high", "anon"),
        ("0::/slurm/job_7/step_0", "slurm/job_7", "memory.max", "shmem"),
        ("5:memory:/job/step_0", "memory/job", "memory.limit_in_bytes", "total_shmem"),
        (
            "5:memory:/slurm/job_7/step_0",
            "memory/slurm/job_7",
            "memory.limit_in_bytes",
            "total_rss",
        ),
    ],
)
def test_the_limit_of_an_enclosing_control_group(line, job, limit, usage, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}\n")
    (tmp_path / job / "step_0").mkdir(parents=True)
    (tmp_path / job / "step_0" / limit).write_text("max\n")
    (tmp_path / job / limit).write_text(f"{10**11}\n")
    (tmp_path / job / "memory.stat").write_text(f"file 5\n{usage} {10**11 - 1000}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    assert memory.available_memory() == 1000


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the private folder is for POSIX")
@pytest.mark.parametrize("shared_folder", [False, True])
def test_kernels_run_with_no_writable_package_or_home(shared_folder, tmp_path):
    # Plain files stand where Numba's folders would go, which stops root too.
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    folder = tmp_path / f"nxgrw-kernels-{os.getuid()}"
    if shared_folder:
        folder.mkdir()
        folder.chmod(0o777)
    script = tmp_path / "script.py"
    script.write_text(
        "from nxgrw._base.compiling import kernel\n@kernel\ndef f(x): return x + 1\nprint(f(1))"
    )
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    environment = os.environ | places | {"TMPDIR": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, check=True
    )
    assert done.stdout.strip() == b"2"
    assert any(folder.rglob("*.nbi")) != shared_folder


def test_errors_are_networkx_exceptions():
    with pytest.raises(nx.NetworkXException) as raised:
        nxgrw.sparse.hitting_times([[0, 1]], [True])
    assert isinstance(raised.value, ValueError)
    assert nxgrw.Error.__bases__ == (nx.NetworkXException,)


def test_compiling_is_announced_once_on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    announcer = compiling._Announcer()
    with numba.core.event.install_listener("numba:compile", announcer):
        for wanted in (False, True, True):
            function = lambda: 1  # noqa: E731
            function.__module__ = "nxgrw.example"
            with nxgrw.show_progress(wanted):
                numba.njit(function)()
            assert announcer.told == wanted
    # The package's own announcer may not have spoken yet either.
    assert sys.stderr.getvalue().count("compiling") in (1, 2)


def test_a_users_generated_function_compiles():
    import numba

    import nxgrw._base.compiling  # noqa: F401

    names = {}
    exec("def double(x): return 2 * x", names)
    names["double"].__module__ = None
    assert numba.njit(names["double"])(2) == 4

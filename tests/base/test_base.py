import io
import multiprocessing
import sys
import time

import pytest

import nxgrw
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

"""Each test runs a kernel of a copy of the package, in processes of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nxgrw
from nxgrw._base.kernel_version import version_of
from nxgrw._engine.chains import doubledouble
from nxgrw._engine.routes.elimination import arithmetic

PACKAGE = Path(nxgrw.__file__).parent
HELPER = """
from nxgrw._base.compiling import inline
OFFSET = 1
@inline
def doubled(x):
    return 2 * x
"""
KERNEL = """
from nxgrw._base.compiling import kernel
from nxgrw._engine.helper import OFFSET, doubled
@kernel
def probe(x):
    return doubled(x) + OFFSET
"""
RUN = "from nxgrw._physics.probe import probe; print(probe(10), len(probe.stats.cache_hits))"
COMPILED, LOADED = "0", "1"


@pytest.fixture
def install(tmp_path):
    copy = tmp_path / "nxgrw"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "_engine" / "helper.py").write_text(HELPER)
    (copy / "_physics" / "probe.py").write_text(KERNEL)
    return copy


def run(install, first="", **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": ""} | variables
    command = [sys.executable, "-B", "-c", first + RUN]
    return subprocess.check_output(command, cwd=install.parent, env=environment, text=True).split()


def upgrade(install, old, new):
    """The file keeps its size and its date."""
    helper = install / "_engine" / "helper.py"
    before = helper.stat()
    helper.write_text(helper.read_text().replace(old, new))
    os.utime(helper, ns=(before.st_atime_ns, before.st_mtime_ns))


def cached(install):
    return set(install.rglob("*.nb[ic]"))


def test_an_upgrade_of_another_file_replaces_the_machine_code(install):
    assert run(install) == ["21", COMPILED]
    assert run(install) == ["21", LOADED]
    (install / "_physics" / "__pycache__" / "removed.kernel-9.py311.1.nbc").touch()
    outdated = cached(install)
    upgrade(install, "2 * x", "3 * x")
    assert run(install) == ["31", COMPILED]
    assert len(cached(install)) == 2
    assert not cached(install) & outdated


@pytest.mark.slow
def test_so_does_that_of_a_constant_in_a_shared_folder(install):
    shared = {"NUMBA_CACHE_DIR": str(install / "shared")}
    assert run(install, **shared) == ["21", COMPILED]
    upgrade(install, "OFFSET = 1", "OFFSET = 2")
    assert run(install, **shared) == ["22", COMPILED]
    assert len(cached(install / "shared")) == 2


@pytest.mark.slow
def test_two_processors_keep_their_own_files(install):
    other = {"NUMBA_CPU_NAME": "generic"}
    assert run(install) == run(install, **other) == ["21", COMPILED]
    assert run(install) == run(install, **other) == ["21", LOADED]
    # With one index for both, two machines that write at once could swap their code.
    assert len(list(install.rglob("*.nbi"))) == 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sets a limit on the size of files")
def test_a_full_quota_neither_ends_the_run_nor_revives_old_code(install):
    # Room for the index, and none for the code.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000));"
    assert run(install) == ["21", COMPILED]
    upgrade(install, "2 * x", "3 * x")
    assert run(install, limit) == ["31", COMPILED]
    assert run(install) == ["31", COMPILED]
    assert run(install) == ["31", LOADED]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_written_again(install, suffix):
    run(install)
    (file,) = install.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert run(install) == ["21", COMPILED]
    assert run(install) == ["21", LOADED]


@pytest.mark.slow
def test_an_edit_that_a_kernel_cannot_contain_leaves_its_code(install):
    assert run(install) == ["21", COMPILED]
    for edited in ("_engine/helper.py", "_physics/probe.py", "_base/memory.py"):
        file = install / edited
        file.write_text(f"UNUSED = 1\n{file.read_text()}\ndef unused(): pass\n")
    assert run(install) == ["21", LOADED]


@pytest.mark.slow
def test_two_pythons_keep_their_own_files(install):
    other = "import scipy; scipy.__version__ += '+other';"
    assert run(install) == run(install, other) == ["21", COMPILED]
    assert run(install) == run(install, other) == ["21", LOADED]


@pytest.mark.slow
def test_a_named_tuple_whose_fields_change_places_gets_new_code(install):
    (install / "_engine" / "helper.py").write_text(
        "import collections\nPair = collections.namedtuple('Pair', 'a b')\n"
    )
    (install / "_physics" / "probe.py").write_text(
        "from nxgrw._base.compiling import kernel\n"
        "from nxgrw._engine.helper import Pair\n"
        "@kernel\ndef first(pair):\n    return pair.a\n"
        "def probe(x):\n    return first(Pair(a=x, b=0))\n"
        "probe.stats = first.stats\n"
    )
    assert run(install) == ["10", COMPILED]
    upgrade(install, "'a b'", "'b a'")
    assert run(install) == ["10", COMPILED]


def test_a_version_follows_overloads_and_the_attributes_of_modules(monkeypatch):
    before = version_of(arithmetic.add_multiple.py_func)
    # Only the overload for double-double calls this.
    monkeypatch.setattr(arithmetic, "two_product", arithmetic.two_sum)
    assert version_of(arithmetic.add_multiple.py_func) != before

    def through_a_module():
        return doubledouble.ROUNDOFF

    before = version_of(through_a_module)
    monkeypatch.setattr(doubledouble, "SUM_ROUNDINGS", 1)
    assert version_of(through_a_module) == before
    monkeypatch.setattr(doubledouble, "ROUNDOFF", 0.5)
    assert version_of(through_a_module) != before


VERSIONS = """
import importlib, pathlib, nxgrw
from nxgrw._base.kernel_version import version_of
package = pathlib.Path(nxgrw.__file__).parent
for file in sorted(package.rglob("*.py")):
    if "\\n@kernel" in file.read_text("utf-8"):
        parts = file.relative_to(package.parent).with_suffix("").parts
        for name, value in vars(importlib.import_module(".".join(parts))).items():
            if hasattr(value, "py_func"):
                print(name, version_of(value.py_func))
"""


@pytest.mark.slow
def test_every_kernel_has_the_same_version_in_every_run():
    first, second = (subprocess.check_output([sys.executable, "-c", VERSIONS]) for _ in range(2))
    assert first == second
    assert len(first.splitlines()) > 100


def test_loading_a_kernel_needs_none_of_numbas_registries(tmp_path):
    """It fails if the parts of Numba that spare them change, since the kernel is then compiled."""
    script = (
        "import sys, numpy as np; from nxgrw._engine.chains import binning; "
        "print(*binning.highest_bin_first(np.int16([1, 3, 2])), "
        "len(binning._counting_sort.stats.cache_hits), 'numba.np.linalg' in sys.modules)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = [
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
        for _ in range(2)
    ]
    assert [line.strip() for line in printed] == ["1 2 0 0 True", "1 2 0 1 False"]

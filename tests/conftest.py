import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from nxgrw import datasets

DATA = Path(__file__).parent / "data"
OTHERS = Path(os.environ.get("NXGRW_DATA", Path(__file__).parents[2] / "shared"))

os.environ["MPLBACKEND"] = "Agg"

_QUIET = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=30, derandomize=True, **_QUIET)
settings.register_profile("thorough", max_examples=1000, **_QUIET)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--large", action="store_true", help="also solve the largest reference cases")
    parser.addoption("--slow", action="store_true", help="also run the scripts and long tests")
    parser.addoption("--browser", action="store_true", help="also open a page in Chromium")


def pytest_collection_modifyitems(config, items):
    unasked = [
        mark for mark in ("large", "slow", "browser") if not config.getoption(f"--{mark}", False)
    ]
    left_out = [item for item in items if any(map(item.get_closest_marker, unasked))]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session")
def cases():
    """Small inputs that are easy to misread or to solve wrongly."""
    return DATA / "cases"


@pytest.fixture(scope="session")
def reference():
    return json.loads((DATA / "reference" / "times.json").read_text())


@pytest.fixture(scope="session")
def materials():
    return json.loads((DATA / "reference" / "materials.json").read_text())


@pytest.fixture(scope="session")
def shared():
    """Others' data, which is not part of the repository."""
    if not (OTHERS / "data" / "thiophene").is_dir():
        pytest.skip("others' data is not beside the clone, and NXGRW_DATA does not name it")
    return OTHERS


@pytest.fixture(scope="session")
def thiophene():
    """The real film: beside the clone, or where `nxgrw.datasets` has kept it. Never downloaded."""
    for path in OTHERS / "data" / "thiophene" / "state.hdf5", datasets._cached(datasets._THIOPHENE):
        if path.is_file():
            return path
    pytest.skip("the film is others' data: `nxgrw info --example thiophene` fetches it")


@pytest.fixture(scope="session")
def thiophene_folder(shared):
    """With the film's atoms, its older layout and VOTCA's own rates."""
    return shared / "data" / "thiophene"

import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"

_QUIET = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=30, derandomize=True, **_QUIET)
settings.register_profile("thorough", max_examples=1000, **_QUIET)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--large", action="store_true", help="also solve the largest reference cases")


@pytest.fixture(scope="session")
def shared():
    """Real data and reference values, which are not part of the repository."""
    folder = Path(os.environ.get("NXGRW_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "reference" / "times.json").exists():
        pytest.skip("the reference data is not beside the clone, and NXGRW_DATA does not name it")
    return folder


@pytest.fixture(scope="session")
def reference(shared):
    return json.loads((shared / "reference" / "times.json").read_text())


@pytest.fixture(scope="session")
def thiophene(shared):
    return shared / "data" / "thiophene" / "state.hdf5"


@pytest.fixture(scope="session")
def materials(shared):
    return json.loads((shared / "reference" / "materials.json").read_text())

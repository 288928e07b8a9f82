import itertools

import numpy as np
import pandas as pd

from nxgrw._studies.measurement.grid import between_widths, interpolated, nodes_for
from tests.helpers import close

RANDOM = np.random.default_rng(0)
POINTS = pd.DataFrame(
    {"temperature": RANDOM.uniform(230, 350, 200), "field": RANDOM.uniform(1e7, 1e8, 200)}
)


def baessler(table):
    """ln μ for σ = 0.1 eV."""
    s = 0.1 / (8.617e-5 * table["temperature"])
    return -4 / 9 * s**2 + 2.9e-5 * (s**2 - 2.25) * np.sqrt(table["field"])


def rows():
    nodes = nodes_for(POINTS)
    table = pd.DataFrame(itertools.product(*nodes.values()), columns=list(nodes))
    mobility = np.exp(baessler(table))
    ends = {"mobility_low": mobility / 2, "mobility_high": 2 * mobility}
    return table.assign(mobility=mobility, **ends, uncertainty_sampling=1.1)


def test_twelve_nodes_give_any_points():
    assert len(rows()) == 12
    logs, modes = interpolated(rows(), POINTS)
    assert logs == close(baessler(POINTS).tolist(), 1e-6)
    assert modes[:, 0] == close(np.log(2) / 1.96, 1e-6)


def test_a_node_with_no_mobility_costs_only_the_points_near_it():
    table = rows()
    table.loc[0, "mobility"] = np.nan
    logs, _ = interpolated(table, POINTS)
    is_lost = np.isnan(logs)
    assert 0 < is_lost.sum() < 20
    assert POINTS[is_lost]["temperature"].max() < 255
    assert np.abs(logs - baessler(POINTS))[~is_lost].max() < 0.05


def test_readings_that_drift_share_a_node():
    points = pd.DataFrame({"temperature": [299.9, 300.1, 250.0, 250.2], "field": 0.0})
    assert nodes_for(points) == {"temperature": [250.1, 300.0], "field": [0.0]}
    ramp = pd.DataFrame({"temperature": np.arange(2000, 3001) / 10})
    assert nodes_for(ramp) == {"temperature": [200, 240, 300]}


def test_beyond_the_widths_it_is_a_line_in_the_variance():
    widths = np.array([1.0, 2.0, 3.0])
    logs = between_widths(widths, widths[:, None] ** 4, np.array([1.5, 4.0]))
    assert logs.ravel() == close([1.5**4, 81 + 10 * (16 - 9)], 1e-9)

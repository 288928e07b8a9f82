"""What all public names have in common, with each other and with NetworkX."""

import dataclasses
import inspect
import json
import pickle
import random
from collections.abc import Mapping
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.options import build_parser
from tests.helpers import close, disordered


def film():
    """Its nodes are no JSON, and some are markup."""
    G = disordered(sigma=0.12, field=5e7)
    return nx.relabel_nodes(G, {node: frozenset([f"<{node}>"]) for node in G})


def box():
    return disordered((7, 7, 7), 0.0, periodic=True, field=5e7)


def disorder_fit():
    table = pd.DataFrame({"temperature": [250, 250, 300, 300], "density_cm3": [1e16, 1e18] * 2})
    truth = nxgrw.GaussianDisorderFit("egdm", 0.1, 1.0, 1e4, 1.0, 0)
    mobilities = truth.mobility(table["temperature"], table["density_cm3"], 0)
    return nxgrw.gaussian_disorder_fit(table.assign(field=0, mobility=mobilities))


def measurement_fit():
    measured = pd.DataFrame({"T": [250, 300, 350], "F": 0, "mu": [0.012, 0.032, 0.06]})
    return nxgrw.fit_measurement((7, 7, 7), measured, density=0.01)


RESULTS = {
    "TimeOfFlight": lambda: nxgrw.time_of_flight(film()),
    "TimesByNode": lambda: nxgrw.hitting_times(film(), carriers=2),
    "Transient": lambda: nxgrw.transient(disordered(sigma=0.03, field=5e7)),
    "MasterEquation": lambda: nxgrw.master_equation(film()),
    "MonteCarlo": lambda: nxgrw.kinetic_monte_carlo(disordered(sigma=0.03), seed=0),
    "SampledTransient": lambda: (
        nxgrw.kinetic_monte_carlo(disordered(sigma=0.03), transit=True, seed=0).transient
    ),
    "SteadyState": lambda: nxgrw.steady_state(box()),
    "MaterialMobility": lambda: nxgrw.material_mobility(box()),
    "MaterialTransient": lambda: nxgrw.material_transient(box(), length=100),
    "BulkMonteCarlo": lambda: nxgrw.bulk_monte_carlo(box(), hops=10**5, seed=0),
    "SiteValues": lambda: nxgrw.sink_probabilities(film()),
    "TimeSpent": lambda: nxgrw.time_spent(film()),
    "Trap": lambda: nxgrw.time_spent(film()).traps(1)[0],
    "TrapRegion": lambda: nxgrw.trap_regions(film())[0],
    "Pathway": lambda: nxgrw.pathways(film())[0],
    "Sensitivities": lambda: nxgrw.sensitivities(film()),
    "DataUncertainty": lambda: nxgrw.data_uncertainty(film(), coupling_error=0.1, samples=3),
    "PooleFrenkel": lambda: nxgrw.poole_frenkel(nxgrw.sweep(film(), field=[4e7, 6e7, 8e7])),
    "GaussianDisorderFit": disorder_fit,
    "MeasurementFit": measurement_fit,
    "HittingTimes": lambda: nxgrw.sparse.hitting_times(np.eye(2, k=1), np.array([False, True])),
}
NO_RESULTS = ("Film", "Marcus", "MillerAbrahams", "MarcusLevichJortner")


def public_class(name):
    return getattr(nxgrw, name, None) or getattr(nxgrw.sparse, name)


def test_no_result_is_left_out():
    names = [*nxgrw.__all__, *nxgrw.sparse.__all__]
    classes = [name for name in names if inspect.isclass(public_class(name))]
    results = {name for name in classes if not issubclass(public_class(name), Exception)}
    assert results == {*RESULTS, *NO_RESULTS}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_gives_json_and_a_table(name):
    result = RESULTS[name]()
    assert isinstance(result, public_class(name))
    values = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (tuple(values["caveats"]), tuple(values["notes"])) == (result.caveats, result.notes)
    if isinstance(result, Mapping):
        assert list(values["values"].values()) == list(result.values())
    elif dataclasses.is_dataclass(result):
        assert {f.name for f in dataclasses.fields(result) if f.name[0] != "_"} <= set(values)
    else:
        assert list(values) == [*result._fields, "caveats", "notes"]
    assert len(ElementTree.fromstring(result._repr_html_()).findall("tr")) >= 2


@pytest.mark.parametrize("kind", [random.Random, np.random.RandomState, np.random.default_rng])
def test_a_seed_may_be_a_generator_of_any_kind(kind):
    def energies(seed):
        return list(nxgrw.lattice((3, 3, 3), sigma=0.1, seed=seed).nodes(data="energy"))

    generator = kind(1)
    assert energies(generator) == energies(kind(1)) != energies(generator)


@pytest.mark.parametrize(
    "call",
    [
        lambda G: nxgrw.time_of_flight(G, ["x"]),
        lambda G: nxgrw.hitting_times(G, ["x"]),
        lambda G: nxgrw.committor(G, [0], ["x"]),
        lambda G: nxgrw.plausible_film(G, energy_error={"x": 0.1}),
    ],
)
def test_an_unknown_node_is_networkxs_error_too(call):
    with pytest.raises(nx.NodeNotFound, match="'x'") as caught:
        call(disordered())
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), nxgrw.InputError)


def test_sensitivities_take_other_rates():
    G = disordered()
    nx.set_edge_attributes(G, {(i, j): 2 * rate for i, j, rate in G.edges(data="rate")}, "twice")
    own, other = nxgrw.sensitivities(G), nxgrw.sensitivities(G, weight="twice")
    assert (other.tau, other.energy, other.coupling) == (close(own.tau / 2, 1e-6), {}, {})
    assert other.rate == pytest.approx(own.rate, abs=1e-6)


@pytest.mark.parametrize("estimate", [nxgrw.material_mobility, nxgrw.material_transient])
def test_sigma_always_means_drawn_energies(estimate):
    assert "sigma" not in inspect.signature(estimate).parameters


def test_every_option_says_what_it_is():
    (commands,) = build_parser()._subparsers._group_actions
    for name, parser in commands.choices.items():
        for action in parser._actions:
            words = (action.help or "").split()
            assert len(words) >= 4, (name, action.dest)
            assert words[0].rstrip(":") not in ("of", "for", "default"), (name, action.dest)

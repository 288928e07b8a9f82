"""Couplings that were not computed: their law, their marks, and what is said of a result."""

import copy
import io
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from examples.shapes import grid, independent
from nxgrw._cli.main import main
from tests.helpers import close

ONE_DRAW = "couplings are estimated, so this is for one draw"
# The model film ends at its cutoff, where a real one would go on.
SHORT_CUTOFF = "ignore:pairs beyond the cutoff"


def length(arc):
    return float(np.linalg.norm([arc["dx"], arc["dy"], arc["dz"]]))


def full_film(guest_factor=1.0, guests=0.3, scatter=0.5, cutoff=1.1):
    """216 sites in a triclinic cell, under names in no order. ln J falls by 4 a nanometre."""
    random = np.random.default_rng(0)
    cell = np.array([[4.8, 0, 0], [0.8, 4.8, 0], [-0.8, 0.8, 4.8]])
    places = (np.indices((6, 6, 6)).reshape(3, -1).T + random.normal(0, 0.1, (216, 3))) / 6 @ cell
    sites = pd.DataFrame(places, columns=list("xyz"))
    sites["id"] = [f"m{number}" for number in random.permutation(216)]
    sites["energy"] = random.normal(0, 0.08, 216)
    sites["species"] = np.where(random.random(216) < guests, "guest", "host")
    model = {"coupling": 0.01, "coupling_distance": 0.8, "decay_length": 0.125}
    G = nxgrw.from_pandas(sites, box=cell, cutoff=cutoff, reorganization=0.2, **model)
    for i, j, arc in G.edges(data=True):
        if i < j:
            is_of_guests = G.nodes[i]["species"] == G.nodes[j]["species"] == "guest"
            arc["coupling"] *= np.exp(random.normal(0, scatter)) * guest_factor**is_of_guests
            G[j][i]["coupling"] = arc["coupling"]
    nxgrw.set_rates(G, field=5e7)
    return G


def partly_known(G, is_known=lambda number, arc: number % 4 == 0):
    H = copy.deepcopy(G)
    for number, (i, j) in enumerate([(i, j) for i, j in H.edges if i < j]):
        if not is_known(number, H[i][j]):
            del H[i][j]["coupling"], H[j][i]["coupling"]
    return H


def marked(G):
    return {(i, j) for i, j, mark in G.edges(data="estimated") if mark}


def log_ratios(film, truth, arcs):
    return np.log([film.edges[arc]["coupling"] / truth.edges[arc]["coupling"] for arc in arcs])


@pytest.fixture(scope="module")
def truth():
    return full_film()


@pytest.fixture(scope="module")
def film(truth):
    return nxgrw.estimate_couplings(partly_known(truth), seed=0)


def test_unknown_pairs_get_one_draw_for_both_arcs_and_the_known_stay(truth):
    given = partly_known(truth)
    before = copy.deepcopy(list(given.edges(data=True)))
    film = nxgrw.estimate_couplings(given, seed=0)
    assert list(given.edges(data=True)) == before
    assert marked(film) == {(i, j) for i, j, value in given.edges(data="coupling") if not value}
    assert all(film[j][i]["coupling"] == value for i, j, value in film.edges(data="coupling"))
    assert not log_ratios(film, truth, set(film.edges) - marked(film)).any()
    assert film.graph["field"] == 5e7
    # A draw and the truth each scatter by 0.5 about the line.
    misses = log_ratios(film, truth, marked(film))
    assert abs(misses.mean()) < 0.15
    assert misses.std() == close(0.5 * 2**0.5, 0.15)


def test_with_no_scatter_the_line_is_exact():
    truth = full_film(scatter=0.0)
    film = nxgrw.estimate_couplings(partly_known(truth), seed=0)
    assert np.abs(log_ratios(film, truth, marked(film))).max() < 1e-5


def test_the_laws_own_error_moves_all_draws_together(truth):
    film = nxgrw.estimate_couplings(partly_known(truth, lambda number, _: number % 30 == 0), seed=0)
    arcs = marked(film)
    draws = (nxgrw.plausible_film(film, seed=seed) for seed in range(12))
    means = [log_ratios(draw, truth, arcs).mean() for draw in draws]
    assert np.std(means) > 3 * 0.5 / np.sqrt(len(arcs) / 2)


@pytest.mark.parametrize("every", [2, 12], ids=["their own law", "an offset"])
def test_a_pair_of_species_gets_its_own_couplings(every):
    truth = full_film(guest_factor=20.0)
    film = nxgrw.estimate_couplings(partly_known(truth, lambda k, _: k % every == 0), seed=0)
    of_guests = [
        arc for arc in marked(film) if all(film.nodes[k]["species"] == "guest" for k in arc)
    ]
    assert abs(log_ratios(film, truth, of_guests).mean()) < np.log(20) / 4


def test_stacks_whose_pairs_all_have_one_length_are_told_by_their_direction():
    shape = (6, 6, 6)
    truth = grid(shape, (0.02, 2e-4, 2e-4), independent(shape, 0.05, 0), spread=0.3)
    film = nxgrw.estimate_couplings(partly_known(truth), seed=0)
    assert np.abs(log_ratios(film, truth, marked(film))).max() < 2.5
    assert nxgrw.describe(film)["estimated_couplings"]["from"] == "the vector between centres"


def test_a_cutoff_adds_the_pairs_that_have_no_arc(truth):
    G = partly_known(truth)
    G.remove_edges_from([(i, j) for i, j, value in G.edges(data="coupling") if not value])
    film = nxgrw.estimate_couplings(G, cutoff="11A", seed=0)
    assert set(film.edges) == set(truth.edges)
    assert marked(film) == set(truth.edges) - set(G.edges)
    for name in ("dx", "reorganization"):
        ours, theirs = (nx.get_edge_attributes(H, name) for H in (film, truth))
        assert ours == pytest.approx(theirs, abs=1e-12)
    assert "of the pairs within" in nxgrw.describe(G)["suspicious"][0]
    assert "arcs have no coupling" in nxgrw.describe(partly_known(truth))["suspicious"][-1]
    assert nxgrw.describe(film)["suspicious"] == nxgrw.describe(truth)["suspicious"] == []


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["tof", "steady"])
def test_a_cutoff_through_the_pairs_that_conduct_widens_the_interval(measure):
    def uncertainty(G, cutoff):
        G = G.copy()
        G.remove_edges_from([(i, j) for i, j, arc in G.edges(data=True) if length(arc) > cutoff])
        film = nxgrw.estimate_couplings(G, seed=0)
        film = nxgrw.slab(film) if measure == "tof" else film
        return nxgrw.data_uncertainty(film, measure=measure, samples=40)

    whole = full_film(cutoff=1.7)
    true = uncertainty(whole, 1.7).as_given
    G = partly_known(whole, lambda number, _: number % 10)
    assert uncertainty(G, 1.35).median == close(true, 0.15)
    # This lies between two shells, so few pairs near it carry any current.
    with pytest.warns(nxgrw.ResultWarning, match="use a longer cutoff"):
        result = uncertainty(G, 1.0)
    assert result.interval[0] < result.samples.max() < true < result.interval[1]


@pytest.mark.slow
@pytest.mark.filterwarnings(SHORT_CUTOFF)
def test_guests_keep_the_law_of_their_sites(tmp_path):
    film = nxgrw.estimate_couplings(partly_known(full_film(guest_factor=5)), seed=0)
    for _, site in film.nodes(data=True):
        site["species"] = {"guest": "strong", "host": None}[site["species"]]
    blend = nxgrw.blend(film, guests=0.3, guest_depth=0.0, seed=0)
    # Guests take the mean and the width of the commoner species.
    nx.set_node_attributes(film, dict(blend.nodes(data="energy")), "energy")
    nxgrw.set_rates(film)
    nxgrw.write_tables(blend, tmp_path / "sites.csv", tmp_path / "pairs.csv")
    stored = nxgrw.read_tables(tmp_path / "sites.csv", tmp_path / "pairs.csv")
    options = {"measure": "steady", "samples": 4, "reorganization_error": 0.01}
    alone, *others = (nxgrw.data_uncertainty(G, **options).interval for G in (film, blend, stored))
    assert others == [close(alone, 1e-5)] * 2


def test_pairs_of_one_length_tell_nothing_of_longer_ones():
    shape = (6, 6, 6)
    truth = grid(shape, (0.01, 0.01, 0.01), independent(shape, 0.05, 0), spread=0.3)
    film = nxgrw.estimate_couplings(partly_known(truth), seed=0)
    assert nxgrw.data_uncertainty(film, measure="steady", samples=4).estimated_couplings


def test_a_model_that_leaves_out_a_direction_lacks_nothing():
    layers = grid((6, 6, 6), (0.01, 0.01, 0), np.zeros(216))
    assert not any("no coupling" in text for text in nxgrw.describe(layers)["suspicious"])


@pytest.mark.parametrize(
    ("is_known", "message"),
    [
        (lambda number, arc: number < 19, "19 known couplings are too few"),
        (lambda number, arc: length(arc) < 0.8, r"no known coupling near their length"),
        (lambda number, arc: length(arc) > 0.95, r"no known coupling near their length"),
    ],
)
def test_refusals(truth, is_known, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.estimate_couplings(partly_known(truth, is_known))


def through_graphml(G, folder):
    stored = io.BytesIO()
    nx.write_graphml(G, stored)
    return nx.parse_graphml(stored.getvalue())


def through_files(suffix):
    def copied(G, folder):
        files = folder / f"sites{suffix}", folder / f"pairs{suffix}"
        nxgrw.write_tables(G, *files)
        return nxgrw.read_tables(*files)

    return copied


def through_a_spreadsheet(G, folder):
    """It drops our comments, and spells True its own way."""
    files = folder / "sites.csv", folder / "pairs.csv"
    nxgrw.write_tables(G, *files)
    lines = files[1].read_text("utf-8").replace("True", "WAHR").splitlines(keepends=True)
    files[1].write_text("".join(line for line in lines if line[0] != "#"), "utf-8")
    return nxgrw.read_tables(*files)


@pytest.mark.parametrize(
    "copied",
    [
        through_graphml,
        through_a_spreadsheet,
        through_files(".csv"),
        through_files(".parquet"),
        lambda G, folder: nxgrw.from_pandas(*nxgrw.to_pandas(G)),
        lambda G, folder: nxgrw.slab(G),
    ],
)
def test_the_marks_survive(film, copied, tmp_path):
    G = copied(film, tmp_path)
    assert marked(G) == marked(film) & set(G.edges)
    ratios = log_ratios(nxgrw.plausible_film(G, seed=1), G, list(G.edges))
    assert {arc for arc, ratio in zip(G.edges, ratios, strict=True) if ratio} <= marked(G)
    assert np.mean(ratios != 0) > 0.6


@pytest.mark.parametrize("larger", [nxgrw.repeat, nxgrw.grow])
def test_copies_of_a_pair_share_its_draw(film, larger):
    G = nxgrw.plausible_film(larger(film, (2, 2, 1)), seed=1)
    assert len(marked(G)) == 4 * len(marked(film))
    values = pd.Series([value for *_, value in G.edges(data="coupling")])
    assert set(values.value_counts()) == {8}
    assert nxgrw.describe(G)["estimated_couplings"] == nxgrw.describe(film)["estimated_couplings"]


@pytest.mark.slow
def test_no_result_looks_like_a_proof(film):
    flight = nxgrw.slab(film)
    for solve, G in (
        (nxgrw.time_of_flight, flight),
        (nxgrw.steady_state, film),
        (nxgrw.master_equation, flight),
    ):
        with pytest.warns(nxgrw.ResultWarning, match=ONE_DRAW):
            result = solve(G)
        assert "proven" not in str(result) + result._repr_html_()
        assert "couplings are estimated" in str(result)
    with pytest.warns(nxgrw.ResultWarning, match=ONE_DRAW):
        nxgrw.hitting_times(flight)
    at_rest = film.copy()
    nxgrw.set_rates(at_rest, field=0)
    with pytest.warns(nxgrw.ResultWarning):
        assert "couplings are estimated" in nxgrw.material_mobility(at_rest).caveats[-1]


@pytest.mark.slow
@pytest.mark.filterwarnings(SHORT_CUTOFF)
def test_computing_the_ranked_pairs_narrows_the_interval_around_the_truth(truth, film):
    G = nxgrw.slab(film)
    before = nxgrw.data_uncertainty(G, samples=40)
    shares = before.pairs_worth_computing
    assert (shares.sum(), before.shares["coupling"]) == close((1, 1), 1e-9)
    assert shares.is_monotonic_decreasing
    assert set(shares.index) <= marked(G)
    assert 2 * len(shares) == 2 * before.estimated_couplings == len(marked(G))
    for i, j in shares.index[:120]:
        for arc in G[i][j], G[j][i]:
            arc["coupling"] = truth[i][j]["coupling"]
            del arc["estimated"]
    nxgrw.set_rates(G, field=5e7)
    low, high = nxgrw.data_uncertainty(G, samples=40).interval
    assert low < nxgrw.time_of_flight(nxgrw.slab(truth)).mobility < high
    assert np.log(high / low) < np.log(before.interval[1] / before.interval[0]) / 2


@pytest.mark.filterwarnings(SHORT_CUTOFF)
def test_estimates_combine_with_errors_in_the_energies(film):
    result = nxgrw.data_uncertainty(film, measure="steady", energy_error=0.01, samples=8)
    assert 0.02 < result.shares["energy"] < 0.98
    assert result.pairs_worth_computing.sum() == close(result.shares["coupling"], 1e-9)
    first, *_ = json.loads(json.dumps(result.to_dict()))["pairs_worth_computing"]
    assert (first["i"], first["j"]) == result.pairs_worth_computing.index[0]


@pytest.mark.parametrize("options", [{}, {"repeat": (2, 1, 1)}])
def test_a_sweeps_seeds_are_draws(film, options, tmp_path):
    source = nxgrw.Film(film, **options)
    with pytest.warns(nxgrw.ResultWarning, match=ONE_DRAW):
        table = nxgrw.sweep(source, measure="steady", seed=[0, 1], output=tmp_path / "rows.csv")
    assert table["mobility"][0] != close(table["mobility"][1], 1e-4)
    assert nxgrw.read_sweep(tmp_path / "rows.csv").attrs["settings"]["estimated_couplings"]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["tof", "steady", "sweep --seed 0..2", "analyze", "transient"])
def test_no_command_prints_a_proof(film, command, tmp_path, capsys):
    nx.write_graphml(film, tmp_path / "film.graphml")
    assert main([*command.split(), str(tmp_path / "film.graphml")]) == 0
    printed = capsys.readouterr().out
    assert "proven" not in printed
    assert "are estimated" in printed
    if command in ("tof", "steady"):
        assert "95 % interval" in printed
        assert "pairs worth computing" in printed


def test_json_counts_the_estimates_of_a_stored_film_that_lacked_them(truth, film, tmp_path, capsys):
    nx.write_graphml(partly_known(truth), tmp_path / "film.graphml")
    line = f"steady {tmp_path / 'film.graphml'} --estimate-couplings --density 0.1 --json"
    assert main(line.split()) == 0
    printed, said = capsys.readouterr()
    assert 2 * json.loads(printed)["estimated_couplings"] == len(marked(film))
    assert ONE_DRAW in said

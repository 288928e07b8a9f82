"""A table that is in other units or for the other carrier, though no header says so."""

import numpy as np
import pandas as pd
import pytest
from scipy import constants

import nxgrw
from tests.helpers import close, rates_of

HARTREE = constants.value("Hartree energy in eV")
ENERGIES = np.random.default_rng(0).normal(0, 0.1, 12)


def read(sites, pairs=(), **options):
    count = len(next(iter(sites.values())))
    places = {"id": range(count), "x": np.arange(count) * 0.8, "y": 0.0, "z": 0.0}
    chain = {"i": range(count - 1), "j": range(1, count), "J": 0.01, "lambda": 0.2}
    tables = pd.DataFrame(places | sites), pd.DataFrame(chain | dict(pairs))
    return nxgrw.from_pandas(*tables, **options)


@pytest.mark.parametrize(
    ("header", "values", "energies"),
    [
        ("energy", ENERGIES - 1.2, ENERGIES),
        ("HOMO", -5.5 - ENERGIES, ENERGIES),
        ("IP", 6.5 + 5 * ENERGIES, 5 * ENERGIES),
        ("LUMO", -1.5 + ENERGIES, ENERGIES),
        ("HOMO", -5.5 - ENERGIES[:2], ENERGIES[:2]),
    ],
)
def test_energies_in_hartree_that_name_no_unit(header, values, energies):
    sites = {header: values / HARTREE}
    with pytest.raises(nxgrw.InputError, match=r"is it in hartree.*site_energy.: .hartree"):
        read(sites)
    G = read({f"{header} (hartree)": sites[header]})
    assert rates_of(G) == close(rates_of(read({"energy": energies})), 1e-9)
    assert read(sites, units={"energy": "eV"}).number_of_nodes() == len(values)


def test_energies_in_joule_whose_unit_looks_like_a_label():
    with pytest.raises(nxgrw.InputError, match="hartree or joule"):
        read({"energy (J)": ENERGIES * constants.electron_volt})


@pytest.mark.parametrize(
    "sites",
    [
        {"energy": ENERGIES / 100},
        {"energy": [0.0, 1e-308]},
        {"energy": 0.3 + ENERGIES / 2},
        {"energy": 5.5 + ENERGIES / 100},
        {"energy": np.tile([0.0, 0.005], 6)},
        {"energy (meV)": 10 * ENERGIES},
        {"HOMO": ENERGIES},
        {"LUMO": 0.3 + ENERGIES / 2},
    ],
)
def test_small_energies_that_are_plausible_in_ev_get_no_warning(sites, recwarn):
    read(sites)
    assert not recwarn.list


@pytest.mark.parametrize("unit", ["hartree", "meV", "a.u.", "cm-1", "kcal/mol"])
def test_a_column_that_gives_the_unit(unit):
    with pytest.raises(nxgrw.InputError, match=f"mentions {unit} in the column 'unit'"):
        read({"energy": ENERGIES}, {"unit": unit})


def test_a_title_counts_though_the_lengths_have_their_unit(tmp_path):
    (tmp_path / "s.csv").write_text(
        "# in hartree\nid,x (A),y (A),z (A),E\n0,0,0,0,0\n1,8,0,0,0.01\n"
    )
    with pytest.raises(nxgrw.InputError, match="mentions hartree above its header"):
        nxgrw.read_tables(
            tmp_path / "s.csv", cutoff=1, coupling=0.01, decay_length=0.2, reorganization=0.2
        )


@pytest.mark.parametrize(("header", "cell"), [("orbital", "LUMO"), ("carrier", "electron")])
def test_a_column_that_gives_the_carrier(header, cell):
    sites = {"HOMO": -5.5 + ENERGIES[::-1], "LUMO": -2 + ENERGIES}
    with pytest.raises(nxgrw.InputError, match=f"says '{cell}'.*carrier_type=.electron"):
        read(sites, {header: cell})
    G = read(sites, {header: cell}, carrier_type="electron")
    assert rates_of(G) == close(rates_of(read({"energy": ENERGIES})), 1e-9)


def test_a_species_or_a_label_that_varies_is_no_carrier(recwarn):
    read({"energy": ENERGIES, "species": "E", "label": list("eabcdfghijkl")}, {"state": "hole"})
    assert not recwarn.list


@pytest.mark.parametrize("mark", [-1, -999, 9999])
def test_a_number_that_marks_a_failed_calculation(mark):
    with pytest.raises(nxgrw.InputError, match=f"has {mark} for the pair 1, 2 .*failed job"):
        read({"energy": ENERGIES[:3]}, {"J": [0.01, mark]})

"""Headers as people write them."""

import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
from nxgrw._physics.geometry.cell import make_cell
from tests.helpers import close

SITES = pd.DataFrame({"id": [0, 1], "x": [0.0, 1.0], "y": 0.0, "z": 0.0, "energy": 0.0})
TRICLINIC = (0.6, 0.8, 1.5, 80, 95, 110)
CIF = """data_crystal
_cell_length_a 6.06(1)
_cell_length_b 7.90
_cell_length_c 15.01
_cell_angle_alpha 81.6
_cell_angle_beta 77.2
_cell_angle_gamma 85.8
loop_
_atom_site_label
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
C1 0.1 0.2 0.3
"""


def coupling_under(columns, **options):
    pairs = pd.DataFrame({"i": [0], "j": 1, "lambda": 0.2} | columns)
    return nxgrw.from_pandas(SITES, pairs, **options).edges[0, 1]["coupling"]


def test_a_crystal_as_a_paper_lists_it(cases):
    files = cases / "fractional_sites.csv", cases / "bracketed_pairs.csv"
    tensor = nxgrw.steady_state(nxgrw.read_tables(*files, box=(0.6, 0.8, 1.5))).mobility_tensor
    assert np.trace(tensor) / 3 == close(7.2724, 1e-5)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        *(
            (header, 0.02)
            for header in ("J(AB,eff)", "J(A,B)", "V(i,j)", "J (eff)", "J(HOMO-HOMO)")
        ),
        *((header, 20) for header in ("J(AB) (meV)", "J(eff) [meV]", "J(AB, meV)", "J(ij)/meV")),
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";", " "])
def test_labels_in_brackets_are_no_units(header, value, delimiter, tmp_path):
    rows = [["i", "j", header, "lambda"], ["0", "1", str(value), "0.2"]]
    (tmp_path / "pairs.txt").write_text("\n".join(map(delimiter.join, rows)), "utf-8")
    SITES.to_csv(tmp_path / "sites.csv", index=False)
    G = nxgrw.read_tables(tmp_path / "sites.csv", tmp_path / "pairs.txt")
    assert G.edges[0, 1]["coupling"] == close(0.02, 1e-12)


@pytest.mark.parametrize("header", ["J (meVV)", "J (mV)", "J(AB,mve)", "J(eff) (kcal)", "J (H)"])
def test_a_misspelt_unit_is_refused_unless_the_right_one_is_named(header):
    with pytest.raises(nxgrw.InputError, match="unknown energy unit"):
        coupling_under({header: 20})
    assert coupling_under({header: 20}, units={"coupling": "meV"}) == close(0.02, 1e-12)


def test_a_label_picks_the_carriers_column():
    both = {"J(HOMO)": 0.02, "J(LUMO)": 0.03}
    assert coupling_under(both) == 0.02
    assert coupling_under(both, carrier_type="electron") == 0.03
    with pytest.raises(nxgrw.InputError, match="is for electrons, not holes"):
        coupling_under({"J(LUMO)": 0.03})


@pytest.mark.parametrize(("carrier_type", "energy"), [("hole", 5.5), ("electron", -2.5)])
def test_levels_in_brackets(carrier_type, energy):
    sites = SITES.drop(columns="energy").assign(**{"E(HOMO)": -5.5, "E(LUMO) [meV]": -2500})
    pairs = pd.DataFrame({"i": [0], "j": 1, "J": 0.01, "lambda": 0.2})
    assert nxgrw.from_pandas(sites, pairs, carrier_type=carrier_type).nodes[0]["energy"] == energy


def second_site(columns, **options):
    sites = pd.DataFrame({"energy": [0.0, 0.0]} | columns)
    pairs = pd.DataFrame({"i": [0], "j": 1, "na": 0, "J": 0.01, "lambda": 0.2})
    G = nxgrw.from_pandas(sites, pairs, **options)
    return [G.nodes[1][axis] for axis in "xyz"]


@pytest.mark.parametrize(
    "names",
    [
        *([form.format(a) for a in "xyz"] for form in ("fract_{}", "{}_frac", "{} (fractional)")),
        *([f"_atom_site{mark}fract_{a}" for a in "xyz"] for mark in "_."),
        ["x/a", "y/b", "z/c"],
    ],
)
def test_fractional_coordinates(names):
    columns = dict(zip(names, ([0, 0.5], [0, 0.25], ["0", "0.125(3)"]), strict=True))
    expected = np.array([0.5, 0.25, 0.125]) @ make_cell(TRICLINIC).vectors
    assert second_site(columns, box=TRICLINIC, units={"length": "Å"}) == close(expected, 1e-12)
    with pytest.raises(nxgrw.InputError, match="fractions of the unit cell"):
        second_site(columns)


def test_a_cifs_cartesian_coordinates_are_in_angstrom_and_come_first():
    columns = {f"_atom_site_Cartn_{a}": [0, 4] for a in "xyz"}
    columns |= {f"_atom_site_fract_{a}": [0, 0.3] for a in "xyz"} | {"_atom_site_label": [0, 1]}
    assert second_site(columns, box=2) == close([0.4] * 3, 1e-12)


def test_missing_positions_are_not_blamed_on_the_box():
    with pytest.raises(nxgrw.InputError, match="needs the sites' positions"):
        second_site({"id": [0, 1]}, box=2)


@pytest.mark.parametrize("others", [[], ["bracketed_pairs.csv"]])
def test_a_cif_is_told_what_we_need(others, cases, tmp_path, capsys):
    (tmp_path / "crystal.cif").write_text(CIF)
    assert main(["steady", str(tmp_path / "crystal.cif"), *(str(cases / n) for n in others)]) == 2
    said = capsys.readouterr().err
    assert "is a CIF file" in said
    assert "--box 0.606,0.79,1.501,81.6,77.2,85.8" in said

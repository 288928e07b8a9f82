import numpy as np
import pandas as pd
import pytest

import nxgrw
from tests.helpers import close

NEAR = {"cutoff": 1.1, "coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2}


def read(levels, **options):
    sites = pd.DataFrame({"x": [0.0, 1.0], "y": 0.0, "z": 0.0} | levels)
    G = nxgrw.from_pandas(sites, **NEAR, **options)
    return G.graph["carrier_type"], [energy for _, energy in G.nodes(data="energy")]


def test_magnitudes_of_homos_leave_traps_traps(cases):
    with pytest.warns(nxgrw.DataWarning, match="read as magnitudes"):
        G = nxgrw.read_tables(cases / "homo_positive.csv", box=6, **NEAR)
    nxgrw.set_rates(G, field=1e7)
    assert nxgrw.steady_state(G).mobility == close(4.40e-4, 2e-3)


@pytest.mark.parametrize(
    "header",
    [
        *("IP", "IE", "ip (eV)", "VIP", "IE_vert", "Ionisation energy", "ionization_potential"),
        *("adiabatic ionization energy / eV", "-HOMO", "|HOMO|", "−E_HOMO"),
    ],
)
def test_ionisation_energies_are_the_holes_own(header):
    assert read({header: [5.5, 5.25]}) == ("hole", [5.5, 5.25])


@pytest.mark.parametrize("header", ["EA", "EA [eV]", "Electron affinity", "VEA", "-LUMO"])
def test_electrons_favour_a_high_affinity(header):
    assert read({header: [2.5, 2.75]}) == ("electron", [-2.5, -2.75])


def test_the_carrier_picks_its_level():
    both = {"IP": [5.5, 5.25], "EA": [2.5, 2.75]}
    assert read(both) == ("hole", [5.5, 5.25])
    assert read(both, carrier_type="electron") == ("electron", [-2.5, -2.75])
    with pytest.warns(nxgrw.DataWarning, match="'IP' is used, and not 'HOMO'"):
        assert read(both | {"HOMO": [-5.0, -4.0]}) == ("hole", [5.5, 5.25])


@pytest.mark.parametrize(
    ("levels", "energies"),
    [
        ({"HOMO": [0.25, 0.5]}, [-0.25, -0.5]),
        ({"HOMO": [-0.25, 0.125]}, [0.25, -0.125]),
        ({"LUMO": [0.25, 0.5]}, [0.25, 0.5]),
        ({"EA": [-0.25, -0.5]}, [0.25, 0.5]),
    ],
)
def test_levels_near_zero_keep_their_sign(levels, energies):
    assert read(levels)[1] == energies


@pytest.mark.parametrize(
    ("levels", "energies", "message"),
    [
        ({"HOMO (meV)": [5500, 5250]}, [5.5, 5.25], "read as magnitudes"),
        ({"IP": [-5.5, -5.25]}, [5.5, 5.25], "read as HOMO energies"),
    ],
)
def test_a_doubtful_sign_is_never_silent(levels, energies, message):
    with pytest.warns(nxgrw.DataWarning, match=message):
        assert np.allclose(read(levels)[1], energies)


def test_the_homo_tells_how_the_lumo_is_written():
    lumo = {"LUMO": [2.5, 2.75]}
    assert read(lumo | {"HOMO": [-8.0, -8.25]}, carrier_type="electron")[1] == [2.5, 2.75]
    with pytest.warns(nxgrw.DataWarning, match="reversed too"):
        assert read(lumo | {"HOMO": [5.5, 5.25]}, carrier_type="electron")[1] == [-2.5, -2.75]


def test_a_level_that_is_picked_by_name_is_still_a_level():
    levels = {"homo_b3lyp": [-5.5, -5.25], "homo_pbe": [-5.0, -5.0]}
    assert read(levels, columns={"energy": "homo_b3lyp"}) == ("hole", [5.5, 5.25])


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"HOMO": [-5.5, 5.25]}, "row 1.*its sign differs"),
        ({"VIP": [5.5, 5.25], "AIP": [5.4, 5.15]}, "could each be the energy"),
    ],
)
def test_refusals(levels, message):
    with pytest.raises(nxgrw.InputError, match=message):
        read(levels)


def test_ids_and_a_level_are_a_table_of_sites(cases, tmp_path):
    (tmp_path / "sites.csv").write_text("id,IP\n" + "".join(f"{k},5.5\n" for k in range(1, 37)))
    G = nxgrw.read_morphology(cases / "atoms" / "grid.gro", sites=tmp_path / "sites.csv", **NEAR)
    assert G.nodes[36]["energy"] == 5.5

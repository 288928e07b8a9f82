"""The table of parameters, and the parser of units."""

import pytest

import nxgrw
from nxgrw._base import checks
from nxgrw._base.parameters import PARAMETERS
from nxgrw._base.units import value_of
from nxgrw._physics.constants import AXES, CHARGES
from nxgrw._physics.rates.laws import LAWS


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("0.3um", "length", 300),
        (" 5 Å ", "length", 0.5),
        ("2cm", "length", 2e7),
        ("100meV", "energy", 0.1),
        ("-0.2", "energy", -0.2),
        ("500 kV/cm", "field", 5e7),
        ("0.005V/A", "field", 5e7),
        ("0.1%", "share", 0.001),
        ("5mV/cm", "field", None),
        ("5 meV", "length", None),
        ("nan", "energy", None),
        ("nm", "length", None),
    ],
)
def test_a_number_with_its_unit(text, dimension, value):
    assert value_of(text, dimension) == value


def test_the_choices_are_those_that_the_physics_has():
    known = {"axis": AXES, "carrier_type": CHARGES, "law": LAWS}
    for name, choices in known.items():
        assert set(PARAMETERS[name].choices) == set(choices)


def test_a_limit_holds_after_the_unit_is_applied():
    assert checks.parameter("guest_depth", "300meV") == 0.3
    with pytest.raises(nxgrw.InputError, match="guest_depth is in eV, from -3 to 3, not 300"):
        checks.parameter("guest_depth", 300)


def test_units_in_a_lattice_its_field_and_a_blend():
    def tau(sigma, spacing, field, share, depth):
        G = nxgrw.lattice((6, 5, 5), sigma=sigma, spacing=spacing, seed=0)
        G = nxgrw.blend(G, guests=share, guest_depth=depth, seed=0)
        nxgrw.set_rates(G, field=field)
        return nxgrw.time_of_flight(G).tau

    expected = pytest.approx(tau(0.1, 0.9, 5e7, 0.2, 0.15), rel=1e-5, abs=0)
    assert tau("100meV", "9A", "0.5MV/cm", "20%", "150 meV") == expected


def test_units_in_a_sweep_and_its_fit():
    table = nxgrw.sweep((6, 4, 4), field=["0.5MV/cm", "60V/um", 7e7])
    assert table["field"].tolist() == [5e7, 6e7, 7e7]
    fit = nxgrw.poole_frenkel(table)
    assert fit.mobility("550kV/cm") == fit.mobility(5.5e7)

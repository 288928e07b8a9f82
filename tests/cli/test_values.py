import shlex

import pytest

from nxgrw._cli.options import UsageError, parse


def field(command, text):
    return parse([command, "--field", *shlex.split(text), "--lattice", "4x4x4"]).field


@pytest.mark.parametrize(
    "text",
    ["5e5V/cm", "500kV/cm", "0.5MV/cm", "50V/µm", "50V/μm", "50V/um", "500 kV/cm", "'5e7 V/m'"],
)
def test_one_strength(text):
    assert field("tof", text) == 5e7
    assert field("sweep", text) == [5e7]


@pytest.mark.parametrize("text", ["-500,0,100kV/cm", "-0.5MV/cm 0 10V/um", "-500 0 100 kV/cm"])
def test_a_vector(text):
    assert field("steady", text) == [-5e7, 0, 1e7]


@pytest.mark.parametrize(
    "text",
    [
        *("0.1:0.3MV/cm:3", "0.1MV/cm:0.3MV/cm:3", "100kV/cm:30V/um:3", "0.1:0.3:3 MV/cm"),
        *("0.1MV/cm:0.3:3", "100,200,300kV/cm", "10V/um 200kV/cm 3e7V/m", "10,20:30:2V/um"),
    ],
)
def test_a_sweeps_ranges_and_lists(text):
    assert field("sweep", text) == [1e7, 2e7, 3e7]


def test_a_logarithmic_range():
    assert field("sweep", "1:100kV/cm:3:log") == [1e5, 1e6, 1e7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5mV/cm", "not a unit that we know"),
        ("5V/inch", "not a unit that we know"),
        ("5e7,1MV/cm", "unit of 5e7 is unclear"),
        ("1MV/cm,2", "unit of 2 is unclear"),
        ("kV/cm", "expected numbers"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(UsageError, match=message):
        field("sweep", text)


@pytest.mark.parametrize(
    ("option", "text", "values"),
    [
        ("guests", "0.1,0.5,1%", [0.001, 0.005, 0.01]),
        ("guests", "0.1 0.5 1%", [0.001, 0.005, 0.01]),
        ("guests", "1:3%:3", [0.01, 0.02, 0.03]),
        ("guests", "0 1e-3 3% 10% 1", [0, 0.001, 0.03, 0.1, 1]),
        ("length", "5:20um:3", [5000, 12500, 20000]),
        ("length", "5um:20:3", [5000, 12500, 20000]),
        ("length", "1 10um", [1000, 10000]),
        ("length", "50 0.1um:1um:2", [50, 100, 1000]),
        ("guest-depth", "100:300meV:3", [0.1, 0.2, 0.3]),
        ("guest-depth", "-100,200meV", [-0.1, 0.2]),
    ],
)
def test_a_trailing_unit_serves_any_list_or_range(option, text, values):
    options = parse(["sweep", f"--{option}", *text.split(), "--lattice", "4x4x4"])
    assert getattr(options, option.replace("-", "_")) == pytest.approx(values, rel=1e-12)


def test_a_bare_number_among_units_that_seems_to_share_them_is_refused():
    with pytest.raises(UsageError, match="unclear; name one on each"):
        parse(["sweep", "--guests", "0.1,0.5%,1%", "--lattice", "4x4x4"])

"""At the ends of its range, an option gets a result or a short refusal, and no traceback."""

import json

import pytest

from nxgrw._cli.main import main
from tests.helpers import close

LATTICE = "--lattice 5x4x4 --sigma 0.05"
NEAR = "--cutoff 1.1 --coupling 0.01 --decay-length 0.3 --reorganization 0.2"
TABLE = f"homo_positive.csv --box 6 {NEAR}"
ENDS = ["0", "-1", "1e-300", "1e-50", "1e50", "1e300", "inf", "nan"]
OPTIONS = {
    f"tof {LATTICE}": "sigma temperature disorder-scale field thickness rtol",
    f"info {LATTICE}": "sigma temperature disorder-scale",
    f"steady {LATTICE} --field 1e7": "temperature field density rtol",
    f"mobility {LATTICE}": "sigma true-sigma density precision",
    f"mobility {LATTICE} --field 5e7": "true-sigma disorder-scale precision",
    f"steady {TABLE}": "box cutoff coupling decay-length coupling-distance reorganization",
    f"kmc {LATTICE} --bulk --field 1e7": "hops",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "option"), [(line, name) for line, names in OPTIONS.items() for name in names.split()]
)
def test_the_ends_of_an_options_range(line, option, cases, monkeypatch, capsys):
    monkeypatch.chdir(cases)
    for value in ENDS:
        status = main([*line.split(), f"--{option}={value}"])
        said = capsys.readouterr().err
        assert status == 0 or (status == 2 and said.splitlines()[-1].startswith("nxgrw: error: "))


def test_no_disorder_is_left_at_a_scale_of_zero(capsys):
    mobilities = []
    for command in ("mobility", "steady"):
        line = f"{command} --lattice 7x7x7 --sigma 0.1 --field 5e7 --disorder-scale 0 --json"
        assert main(line.split()) == 0
        mobilities.append(json.loads(capsys.readouterr().out)["mobility"])
    assert mobilities[0] == close(mobilities[1], 1e-6)


@pytest.mark.slow
def test_the_real_film_at_a_scale_of_zero(thiophene, capsys):
    line = "--field 5e7 --disorder-scale 0 --json"
    results = []
    for command in ("mobility", "steady"):
        assert main([command, str(thiophene), *line.split()]) == 0
        results.append(json.loads(capsys.readouterr().out))
    low, high = results[0]["interval"]
    assert low < results[0]["mobility"] == close(results[1]["mobility"], 1e-3)
    assert results[0]["mobility"] < high


@pytest.mark.slow
def test_a_precision_out_of_reach_is_refused_with_one_in_reach(capsys):
    assert main(f"mobility {LATTICE} --field 5e7 --precision 1e-9".split()) == 2
    assert "boxes of this material; ask for" in capsys.readouterr().err

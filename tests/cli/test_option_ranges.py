"""At the ends of its range, an option gets a result or a short refusal, and no traceback."""

import json

import pytest

from nxgrw._cli.main import main
from tests.helpers import close

LATTICE = "--lattice 5x4x4 --sigma 0.05"
NEAR = "--cutoff 1.1 --coupling 0.01 --decay-length 0.3 --reorganization 0.2"
TABLE = f"homo_positive.csv --box 6 {NEAR}"
NO_NUMBERS = ["1e300", "inf", "nan"]
ENDS = ["0", "-1", "1e-300", "1e-50", "1e50"]
# By command and option: the values that must give a result, and the ends that must be refused.
# Either will do for the other ends.
NOT_NEGATIVE = (["0"], ["-1"])
POSITIVE = ([], ["0", "-1"])
SIGNED = (["0", "-1"], [])
OPTIONS = {
    f"tof {LATTICE}": {
        "sigma=0.1": NOT_NEGATIVE,
        "temperature=200": POSITIVE,
        "disorder-scale=2": NOT_NEGATIVE,
        "field=1e8": SIGNED,
        "thickness=0.4": NOT_NEGATIVE,
        "rtol=1e-9": POSITIVE,
    },
    f"tof {LATTICE} --guests 0.3 --guest-depth 0.1": {
        "guests=1": NOT_NEGATIVE,
        "guest-depth=0.3": SIGNED,
        "guest-sigma=0.1": NOT_NEGATIVE,
    },
    f"info {LATTICE}": {
        "sigma=0.1": NOT_NEGATIVE,
        "temperature=200": POSITIVE,
        "disorder-scale=2": NOT_NEGATIVE,
    },
    f"steady {LATTICE} --field 1e7": {
        "temperature=200": POSITIVE,
        "field=1e8": SIGNED,
        "density=0.1": NOT_NEGATIVE,
        "rtol=1e-9": POSITIVE,
    },
    f"mobility {LATTICE}": {
        "sigma=0.1": NOT_NEGATIVE,
        "true-sigma=0.06": NOT_NEGATIVE,
        "density=0.1": NOT_NEGATIVE,
        "precision=0.5": POSITIVE,
    },
    f"mobility {LATTICE} --field 5e7": {
        "true-sigma=0.06": NOT_NEGATIVE,
        "disorder-scale=0.5": NOT_NEGATIVE,
        "precision=0.5": POSITIVE,
    },
    f"steady {TABLE}": {
        "box=6": POSITIVE,
        "cutoff=1.5": POSITIVE,
        "coupling=0.02": (["-1"], []),
        "decay-length=0.2": POSITIVE,
        "coupling-distance=1": NOT_NEGATIVE,
        "reorganization=0.3": POSITIVE,
    },
    f"kmc {LATTICE} --bulk --field 1e7": {"hops=1e5": POSITIVE},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "usual"), [(line, usual) for line, options in OPTIONS.items() for usual in options]
)
def test_the_ends_of_an_options_range(line, usual, cases, monkeypatch, capsys):
    monkeypatch.chdir(cases)
    option, usual_value = usual.split("=")
    allowed, refused = OPTIONS[line][usual]
    statuses = {}
    for value in (usual_value, *ENDS, *NO_NUMBERS):
        statuses[value] = main([*line.split(), f"--{option}={value}"])
        printed, said = capsys.readouterr()
        if statuses[value]:
            assert (statuses[value], printed) == (2, "")
            assert said.splitlines()[-1].startswith("nxgrw: error: ")
    assert [value for value in (usual_value, *allowed) if statuses[value]] == []
    assert [value for value in (*refused, *NO_NUMBERS) if not statuses[value]] == []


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

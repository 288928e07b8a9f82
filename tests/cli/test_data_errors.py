"""--energy-error and its siblings."""

import json

import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import close

FILM = "--lattice 4x4x4 --sigma 0.1 --field 5e7 --energy-error 0.02"


def run(line, capsys):
    status = main(line.split())
    return status, *capsys.readouterr()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["tof", "steady"])
def test_the_interval_stands_under_the_proven_value(command, capsys):
    status, text, _ = run(f"{command} {FILM} --coupling-error 0.1", capsys)
    assert status == 0
    assert text.index("proven") < text.index("an estimate, not a proof") < text.index("95 %")
    assert text.partition("worth recomputing")[2].splitlines()[0].count("%") == 5

    values = json.loads(run(f"{command} {FILM} --json", capsys)[1])
    G = nxgrw.lattice((4, 4, 4), sigma=0.1, seed=0, periodic=(command == "steady", True, True))
    nxgrw.set_rates(G, field=5e7)
    expected = nxgrw.data_uncertainty(G, energy_error=0.02, measure=command)
    assert values["mobility"] == close(expected.as_given, 1e-5)
    assert values["data_uncertainty"]["interval"] == close(list(expected.interval), 1e-4)


@pytest.mark.slow
def test_mobility_takes_the_error_out_and_a_sweep_gives_the_spread(capsys):
    line = "mobility --lattice 10x10x10 --sigma 0.1 --energy-error 0.06 --json"
    assert json.loads(run(line, capsys)[1])["sigma"] == close(0.08, 0.06)
    assert "95 % of the draws' mobility" in run(f"sweep {FILM} --seed 0..3", capsys)[1]


def test_elsewhere_it_is_one_draw_and_says_so(capsys):
    status, _, warnings = run(f"info {FILM} --seed 2", capsys)
    assert status == 0
    assert "one draw of the true film, with --seed 2" in warnings


@pytest.mark.parametrize(
    "line",
    [
        "tof --grow 2x1x1",
        "tof --carriers 2 --permittivity 3",
        "steady --density 0.1",
        "mobility --coupling-error 0.1",
    ],
)
def test_what_needs_a_sweep_says_so(line, capsys):
    status, _, error = run(f"{line} {FILM}", capsys)
    assert status == 2
    assert "use nxgrw sweep" in error

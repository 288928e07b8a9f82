"""The examples in the README, in docs/ and in examples/ run, and print what they are shown to."""

import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import nxgrw
from nxgrw._cli.main import main
from nxgrw._cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if re.search("```(pycon|console)", p.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_on_a_page(page, tmp_path, monkeypatch, request, capsys):
    blocks = [
        block
        for block in BLOCK.findall(page.read_text("utf-8"))
        if block[0] in ("pycon", "console")
    ]
    monkeypatch.chdir(tmp_path)
    if any(re.search(r"state\.hdf5|morphology\.data", body) for _, body in blocks):
        for file in request.getfixturevalue("thiophene").parent.iterdir():
            Path(file.name).symlink_to(file)
    names = {}
    for language, body in blocks:
        if language == "pycon":
            test = doctest.DocTestParser().get_doctest(body, names, page.name, str(page), 0)
            report = []
            outcome = doctest.DocTestRunner(verbose=False, optionflags=FLAGS).run(
                test, out=report.append, clear_globs=False
            )
            assert outcome.attempted
            assert not outcome.failed, "".join(report)
            names = test.globs
            continue
        for example in body.split("$ nxgrw ")[1:]:
            line, _, shown = example.partition("\n")
            assert main(shlex.split(line)) == 0, line
            printed = capsys.readouterr().out
            # The size of a bound depends on the libraries' orderings and rounding.
            shown = re.sub(r"(error.* )\d\.\de-\d+", r"\1...", shown)
            assert not shown or doctest.OutputChecker().check_output(shown, printed, FLAGS), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_references_name_everything_public():
    api, commands = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "commands.md")
    )
    assert [name for name in nxgrw.__all__ if f"`{name}" not in api] == []
    subcommands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {
        action.option_strings[-1]
        for sub in subcommands
        for action in sub._actions
        if action.option_strings
    }
    assert sorted(flag for flag in flags if flag not in commands) == []


def run_example(script, *arguments):
    command = [sys.executable, ROOT / "examples" / script, *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_paper_in_quick_mode(tmp_path):
    run_example("paper/reproduce.py", "--quick", "--output", tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 5
    assert "| 2 | 0.0 | (6.65 ± 0.00)e-12 |" in (tmp_path / "tables.md").read_text("utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="the benchmarks need getrusage")
def test_the_benchmarks_in_quick_mode():
    assert re.search(
        r"8×8×8, 1 carrier \| \*\*nxgrw\*\* .* < 1e-10", run_example("benchmarks/run.py")
    )


def test_the_worked_example(thiophene, tmp_path):
    printed = run_example("thiophene.py", thiophene, "--output", tmp_path / "film.png")
    before, after = map(float, re.findall(r": (\S+) cm", printed))
    assert after > before
    assert (tmp_path / "film.png").exists()


def test_the_photocurrent_example(thiophene, tmp_path):
    figure = tmp_path / "photocurrent.png"
    printed = run_example("photocurrent.py", thiophene.parent, "--quick", "--output", figure)
    assert re.search(r"20 nm, 4,000 sites: .* slopes -0\.\d+ and -[1-9]", printed)
    assert "no field: 4.1e-10" in printed
    assert figure.exists()


def test_the_material_example_in_quick_mode(tmp_path):
    assert "times Pasveer's fit" in run_example("material.py", "--quick", "--output", tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="the benchmarks need getrusage")
def test_the_usual_iteration_agrees_with_newtons_method():
    cells = re.search(r"\| 6³.*", run_example("benchmarks/crowds.py"))[0].split("|")
    assert float(cells[7].strip("< ")) < 1e-5

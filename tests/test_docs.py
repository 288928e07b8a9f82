"""The examples in the README, in docs/ and in examples/ run, and print what they are shown to."""

import dataclasses
import doctest
import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import nxgrw
from nxgrw._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# Their commands must not warn. In Python, a warning is an error on every page.
FIRST_READ = ("README.md", "tutorial.md")
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[] if page.name == "README.md" else [pytest.mark.slow])
        for page in PAGES
        if re.search("```(pycon|console)", page.read_text("utf-8"))
    ],
    ids=lambda page: page.name,
)
def test_examples_on_a_page(page, tmp_path, monkeypatch, request, capsys):
    blocks = [
        block
        for block in BLOCK.findall(page.read_text("utf-8"))
        if block[0] in ("pycon", "console")
    ]
    if any("thiophene" in body for _, body in blocks):
        Path(tmp_path, "thiophene.hdf5").symlink_to(request.getfixturevalue("thiophene"))
    monkeypatch.chdir(tmp_path)
    # With the film in the cache, no example downloads anything.
    monkeypatch.setenv("NXGRW_CACHE", str(tmp_path))
    if any("morphology.data" in body for _, body in blocks):
        for file in request.getfixturevalue("thiophene_folder").iterdir():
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
            printed, warned = capsys.readouterr()
            assert not warned or page.name not in FIRST_READ, warned
            # The size of a bound depends on the libraries' orderings and rounding.
            shown = re.sub(r"(error.* )\d\.\de-\d+", r"\1...", shown)
            assert not shown or doctest.OutputChecker().check_output(shown, printed, FLAGS), printed


def test_the_readmes_first_command_gives_a_mobility_and_no_warning(capsys):
    (line,) = re.findall(r"&& \.venv/bin/nxgrw (.*)", PAGES[0].read_text("utf-8"))
    assert main(line.split()) == 0
    printed, warned = capsys.readouterr()
    assert re.search(r"mobility +\d", printed)
    assert not warned


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_everything_public():
    listed = set(re.findall(r"^   ([\w.]+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M))
    modules = {"datasets", "plots", "sparse", "testing"}
    public = set(nxgrw.__all__) - modules
    for name in modules:
        public |= {
            f"{name}.{member}" for member in importlib.import_module(f"nxgrw.{name}").__all__
        }
    assert listed == public


def test_every_field_of_a_result_is_documented():
    classes = [getattr(nxgrw, name) for name in nxgrw.__all__]
    missing = [
        f"{result.__name__}.{field.name}"
        for result in filter(dataclasses.is_dataclass, classes)
        for field in dataclasses.fields(result)
        if field.name[0] != "_" and not re.search(rf"\b{field.name}\b.* : ", result.__doc__)
    ]
    assert missing == []


def run_example(script, *arguments):
    command = [sys.executable, ROOT / "examples" / script, *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_paper_in_quick_mode(tmp_path):
    run_example("paper/reproduce.py", "--quick", "--output", tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 5
    assert "| 2 | 0.0 | (6.65 ± 0.00)e-12 |" in (tmp_path / "tables.md").read_text("utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="the benchmarks need getrusage")
@pytest.mark.slow
def test_the_benchmarks_in_quick_mode():
    assert re.search(
        r"8×8×8, 1 carrier \| \*\*nxgrw\*\* .* < 1e-10", run_example("benchmarks/run.py")
    )
    assert re.search(r"\| ladder \|.*elimination", run_example("benchmarks/routes.py", "--quick"))


@pytest.mark.skipif(sys.platform == "win32", reason="the benchmarks need getrusage")
@pytest.mark.slow
def test_the_benchmark_of_growth(thiophene):
    printed = run_example("benchmarks/growth.py", thiophene, "--only", "slab", "read_votca")
    assert re.search(r"over a plain way: slab \d", printed)
    assert "| `read_votca` |  | " in printed


@pytest.mark.slow
def test_the_worked_example(thiophene, tmp_path):
    printed = run_example("thiophene.py", "--film", thiophene, "--output", tmp_path / "film.png")
    before, after = map(float, re.findall(r": (\S+) cm", printed))
    assert after > before
    assert (tmp_path / "film.png").exists()


@pytest.mark.slow
def test_the_photocurrent_example(thiophene_folder, tmp_path):
    figure = tmp_path / "photocurrent.png"
    printed = run_example("photocurrent.py", thiophene_folder, "--quick", "--output", figure)
    assert re.search(r"1 µm: \S+e-08 .* slopes -0\.\d+ and -[1-9]", printed)
    assert figure.exists()


@pytest.mark.slow
def test_the_material_example_in_quick_mode(tmp_path):
    assert "times Pasveer's fit" in run_example("material.py", "--quick", "--output", tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="the benchmarks need getrusage")
@pytest.mark.slow
def test_the_usual_iteration_agrees_with_newtons_method():
    cells = re.search(r"\| 6³.*", run_example("benchmarks/crowds.py"))[0].split("|")
    assert float(cells[7].strip("< ")) < 1e-5


@pytest.mark.slow
def test_the_three_mobilities_in_quick_mode(thiophene, tmp_path):
    figure = tmp_path / "field.png"
    printed = run_example("field_dependence.py", "--film", thiophene, "--quick", "--output", figure)
    box, film, material = map(
        float, re.search(r"5e\+07 V/m: box (\S+), film (\S+), material (\S+)", printed).groups()
    )
    assert material < box / 10
    assert material < film < box
    assert figure.exists()


@pytest.mark.slow
def test_the_coverage_in_quick_mode():
    """The script itself fails if too few intervals hold their truth."""
    assert run_example("interval_coverage.py", "--quick").count("\n") == 2 + 7


@pytest.mark.slow
def test_the_photocurrents_coverage_in_quick_mode():
    """The script itself fails if too few intervals hold their truth."""
    assert "| Nearly ordered" in run_example("transient_coverage.py", "--quick")


@pytest.mark.slow
def test_monte_carlo_in_quick_mode(thiophene, tmp_path):
    """The first script fails by itself if too few standard errors hold their truth."""
    assert run_example("sampling_coverage.py", "--quick").count(" of 40 |") == 2
    figure = tmp_path / "many.png"
    printed = run_example("many_carriers.py", "--film", thiophene, "--quick", "--output", figure)
    one, *_, thirty = map(float, re.findall(r": (\S+) ±", printed))
    assert 2 * one < thirty
    assert figure.exists()
    if sys.platform != "win32":
        assert "| 6×3×3, 0.1 eV | 3 |" in run_example("benchmarks/monte_carlo.py", "--quick")


@pytest.mark.slow
def test_the_fits_coverage_in_quick_mode():
    """The script itself fails if too few intervals hold their truth."""
    assert "| Lattice, 1e-2 a site | 0.1 |" in run_example("fit_coverage.py", "--quick")


@pytest.mark.slow
def test_the_dimers_in_quick_mode(thiophene, tmp_path):
    figure = tmp_path / "dimers.png"
    printed = run_example("dimers.py", "--film", thiophene, "--quick", "--output", figure)
    first, ranked, _, at_random = map(float, printed.split("|")[-5:-1])
    assert ranked < 1.6 < 2 < min(first, at_random)
    assert figure.exists()


@pytest.mark.slow
def test_the_data_errors_in_quick_mode(thiophene, tmp_path):
    figure = tmp_path / "errors.png"
    printed = run_example("data_errors.py", "--film", thiophene, "--quick", "--output", figure)
    before, after = map(float, re.findall(r"a factor of (\S+)", printed))
    assert after < before
    assert figure.exists()
    # This script fails by itself if too few intervals hold their truth.
    assert run_example("data_error_coverage.py", "--quick").count("\n") == 2 + 11

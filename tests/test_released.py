"""What was released keeps working: its chapters, its manual's examples and the names in both."""

import doctest
import json
import re
from importlib import import_module
from operator import attrgetter

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

from cvar_tutorial.course import editions

RELEASED = ROOT / "tests" / "released" / "1.0"
CHAPTERS = sorted(RELEASED.glob("notebooks/*.ipynb"))
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in RELEASED.glob("docs/*.md"))

METHODS = {  # the manual gives these without their class
    "heat/rom.py:predict": "heat/rom.py:ReducedModel.predict",
    "heat/reference.py:cvar": "heat/reference.py:Quadrature.cvar",
    "heat/basis.py:_recycled": "heat/basis.py:HeatModeller._recycled",
    "sampling.py:mean_and_variance": "sampling.py:PlainSampler.mean_and_variance",
    "sampling.py:weighted_estimate": "sampling.py:PlainSampler.weighted_estimate",
}
IN_PROSE = """
    sampling.py:Estimate sampling.py:PlainSampler.solve sampling.py:PlainSampler.gradient_terms
    optimize.py:METHODS problem.py:Problem.evaluate problem.py:Problem.modeller
    heat/problem.py:HeatProblem.evaluate heat/problem.py:HeatProblem.modeller
    study/runner.py:run_case report.py:run_study chapters.py:copy_course chapters.py:before_save
    classifier.py:fit_classifier cli.py:main course/exercises.py:EXERCISES course/style.py:COLOURS
    course/explorer.py:explorer course/explorer.py:Control
""".split()  # noqa: SIM905
NAMES = sorted({*re.findall(r"`([\w/]+\.py:\w+)`", MANUAL), *IN_PROSE})


def test_the_frozen_chapters_are_the_first_edition():
    digests = {p.name: " ".join(editions.cell_digests(nbformat.read(p, 4))) for p in CHAPTERS}
    assert len(digests) == 12 and digests == json.loads(editions.FIRST.read_bytes())


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_released_chapter_runs_and_its_solutions_pass(path, tmp_path):
    book = nbformat.read(path, 4)
    stubs, solutions = [], []
    for cell, following in zip(book.cells, book.cells[1:], strict=False):
        if cell.cell_type == "code" and (call := re.search(r'check\(".+", \w+\)', cell.source)):
            folded = re.match(r"<details>.*?```python\n(.*?)```", following.source, re.DOTALL)
            stubs.append(cell)
            solutions.append(nbformat.v4.new_code_cell(folded[1] + call[0]))
    assert len(solutions) == (0 if path.name.startswith("00") else 2)
    book.cells += solutions
    NotebookClient(book, timeout=300, kernel_name="python3").execute(cwd=tmp_path)

    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    warned = [output.text for output in outputs if output.get("name") == "stderr"]
    assert [text for text in warned if "building the font cache" not in text] == []
    for cell in book.cells:
        if cell.cell_type == "code" and re.search(r"^(explore|show)\(", cell.source, re.MULTILINE):
            assert any("image/png" in output.get("data", {}) for output in cell.outputs)
    for cells, verdict in [(stubs, "… Not answered"), (solutions, "✓")]:
        for cell in cells:
            assert verdict in "".join(output.get("text", "") for output in cell.outputs), cell


def test_the_released_examples_give_the_same_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (RELEASED / "docs" / "api.md").read_text(encoding="utf-8").replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, "api.md", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert attempted > 20 and failed == 0


@pytest.mark.parametrize("reference", NAMES)
def test_a_name_in_the_released_manual_is_still_found(reference):
    file, name = METHODS.get(reference, reference).split(".py:")
    found = attrgetter(name)(import_module("cvar_tutorial." + file.replace("/", ".")))
    assert callable(found) or name.isupper()


def test_the_released_ways_to_call_and_to_write_an_explorer():
    from cvar_tutorial.course import panels
    from cvar_tutorial.course.explorer import Control, explorer
    from cvar_tutorial.course.figures import variance

    assert variance.inflation(beta=0.99, kappa="kappa1").axes

    @explorer(slow=True, count=Control("panels", (1, 2, 3), 3))
    def row(count):
        return panels("a row", columns=count)[0]

    assert len(row().axes) == 3 and len(row(count=2).axes) == 2

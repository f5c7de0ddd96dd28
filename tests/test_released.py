"""What was released keeps working: its chapters, its manual's examples and the names in both."""

import doctest
import json
import pickle
import re
import runpy
from importlib import import_module
from operator import attrgetter

import nbformat
import numpy as np
import pytest
from helpers import ROOT
from jupyter_client.manager import KernelManager
from nbclient import NotebookClient

import cvar_tutorial as ct
from cvar_tutorial.course import editions

RELEASED = ROOT / "tests" / "released"
CHAPTERS = sorted(RELEASED.glob("*/notebooks/*.ipynb"))
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in RELEASED.glob("*/docs/*.md"))
RESULT_FIELDS = {
    f"{path.parts[-3]}/results/{name}": fields
    for path in sorted(RELEASED.glob("*/results/fields.json"))
    for name, fields in json.loads(path.read_bytes()).items()
}
PAGES_WITH_EXAMPLES = [
    "1.0/docs/api.md",
    "1.1/docs/api.md",
    "1.2/docs/api.md",
    "1.2/docs/pde.md",
    "1.2/docs/solver.md",
]

METHODS = {  # the manual gives these without their class
    "heat/rom.py:predict": "heat/rom.py:ReducedModel.predict",
    "pde/rom.py:predict": "pde/rom.py:ReducedModel.predict",
    "pde/rom.py:predict_corrected": "pde/rom.py:ReducedModel.predict_corrected",
    "pde/rom.py:predict_uncorrected": "pde/rom.py:ReducedModel.predict_uncorrected",
    "pde/basis.py:_recycled": "pde/basis.py:AffineModeller._recycled",
    "heat/reference.py:cvar": "heat/reference.py:Quadrature.cvar",
    "heat/basis.py:_recycled": "heat/basis.py:HeatModeller._recycled",
    "sampling.py:mean_and_variance": "sampling.py:PlainSampler.mean_and_variance",
    "sampling.py:weighted_estimate": "sampling.py:PlainSampler.weighted_estimate",
    "algorithms/sampling.py:mean_and_variance": "algorithms/sampling.py:Sampler.mean_and_variance",
    "algorithms/sampling.py:weighted_estimate": "algorithms/sampling.py:Sampler.weighted_estimate",
}
IN_PROSE = """
    sampling.py:Estimate sampling.py:PlainSampler.solve sampling.py:PlainSampler.gradient_terms
    optimize.py:METHODS problem.py:Problem.evaluate problem.py:Problem.modeller
    heat/problem.py:HeatProblem.evaluate heat/problem.py:HeatProblem.modeller
    study/runner.py:run_case report.py:run_study chapters.py:copy_course chapters.py:before_save
    classifier.py:fit_classifier cli.py:main course/exercises.py:EXERCISES course/style.py:COLOURS
    course/explorer.py:explorer course/explorer.py:Control course/checking.py:Exercise
    course/checking.py:Behaviour course/stored.py:stored minimize.py:METHODS sampling.py:Sampler
    course/chapters.py:before_save
""".split()  # noqa: SIM905
NAMES = sorted({*re.findall(r"`([\w/]+\.py:\w+)`", MANUAL), *IN_PROSE})


def test_the_frozen_chapters_are_the_first_edition():
    first = RELEASED.glob("1.0/notebooks/*.ipynb")
    digests = {p.name: " ".join(editions.cell_digests(nbformat.read(p, 4))) for p in first}
    assert len(digests) == 12 and digests == json.loads(editions.FIRST.read_bytes())


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all chapters, which saves its start and lets them share the package's caches."""
    manager = KernelManager(kernel_name="python3")
    manager.start_kernel(cwd=tmp_path_factory.mktemp("course"))
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_released_chapter_runs_and_its_solutions_pass(path, kernel):
    book = nbformat.read(path, 4)
    stubs, solutions = [], []
    for cell, following in zip(book.cells, book.cells[1:], strict=False):
        if cell.cell_type == "code" and (call := re.search(r'check\(".+", \w+\)', cell.source)):
            folded = re.search(
                r"solution</summary>.*?```python\n(.*?)```", following.source, re.DOTALL
            )
            stubs.append(cell)
            solutions.append(nbformat.v4.new_code_cell(folded[1] + call[0]))
    assert len(solutions) >= 2 or path.name.startswith(("00", "glossary"))
    book.cells = [nbformat.v4.new_code_cell("%reset -f"), *book.cells, *solutions]
    client = NotebookClient(book, km=kernel, timeout=300)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()

    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    warned = [output.text for output in outputs if output.get("name") == "stderr"]
    assert [text for text in warned if "building the font cache" not in text] == []
    for cell in book.cells:
        if cell.cell_type == "code" and re.search(r"^(explore|show)\(", cell.source, re.MULTILINE):
            assert any("image/png" in output.get("data", {}) for output in cell.outputs)
    for cells, verdict in [(stubs, "… Not answered"), (solutions, "✓")]:
        for cell in cells:
            assert verdict in "".join(output.get("text", "") for output in cell.outputs), cell


@pytest.mark.parametrize("page", PAGES_WITH_EXAMPLES)
def test_the_released_examples_give_the_same_results(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (RELEASED / page).read_text(encoding="utf-8").replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, page, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert attempted > (20 if "api" in page else 5) and failed == 0


@pytest.mark.parametrize("reference", NAMES)
def test_a_name_in_the_released_manual_is_still_found(reference):
    file, name = METHODS.get(reference, reference).split(".py:")
    found = attrgetter(name)(import_module("cvar_tutorial." + file.replace("/", ".")))
    assert callable(found) or name.isupper()


def test_the_released_ways_to_call_and_to_write_an_explorer():
    from cvar_tutorial.course.explorer import Control, explorer

    from cvar_tutorial.course import panels
    from cvar_tutorial.course.figures import variance

    assert variance.inflation(beta=0.99, kappa="kappa1").axes

    @explorer(slow=True, count=Control("panels", (1, 2, 3), 3))
    def row(count):
        return panels("a row", columns=count)[0]

    assert len(row().axes) == 3 and len(row(count=2).axes) == 2


def test_assigning_to_a_constant_that_has_moved_reaches_the_code(monkeypatch):
    from cvar_tutorial.course import examples

    monkeypatch.setattr("cvar_tutorial.course.retired.portfolio.REQUIRED_RETURN", 0.011)  # to undo
    examples.REQUIRED_RETURN = 0.012
    assert examples.nearest_portfolio([0.0, 1.0, 0.0]) @ examples.MEAN == pytest.approx(0.012)


def test_a_name_that_never_existed_is_still_an_error():
    with pytest.raises(ImportError):
        import_module("cvar_tutorial.beyond.nothing")
    with pytest.raises(AttributeError, match="cvar_tutorial.optimize.*nothing"):
        ct.optimize.nothing  # noqa: B018


@pytest.mark.parametrize("release", ["1.1", "1.2"])
def test_a_released_study_folder_opens_whole(release):
    folder = RELEASED / release / "study"
    study = ct.load_study(folder)
    assert sorted(case.method for case in study.cases) == ["importance", "plain"]
    assert [versions["cvar-tutorial"] for versions in study.versions] == [f"{release}.0"] * 2
    for case, run in zip(study.cases, study.runs, strict=True):
        with np.load(folder / "runs" / f"kappa2_beta0.9_{case.method}_seed0.npz") as stored:
            np.testing.assert_array_equal(run.z, stored["z"])
            for name, column in vars(run.history).items():
                np.testing.assert_array_equal(column, stored[f"history_{name}"])


@pytest.mark.parametrize("name", RESULT_FIELDS)
def test_a_pickled_result_opens_with_every_public_field(name):
    result = pickle.loads((RELEASED / f"{name}.pickle").read_bytes())
    fields = dict(RESULT_FIELDS[name])
    assert repr(result) == fields.pop("printed")
    for column, values in fields.pop("history").items():
        np.testing.assert_array_equal(getattr(result.history, column), values)
    for field, value in fields.items():
        np.testing.assert_array_equal(getattr(result, field), value)
    assert len(result.plot().axes) == 2


@pytest.mark.parametrize("name", [*ct.algorithms.minimize.METHODS, "mean", "depot"])
def test_a_run_with_the_papers_settings_is_that_of_release_1_2(name):
    folder = RELEASED / "1.2" / "results"
    released = pickle.loads((folder / "runs.pickle").read_bytes())[name]
    problems = runpy.run_path(str(folder / "problems.py"))
    if name == "mean":
        run = ct.minimize_mean(problems["plate"](), budget=600)
    elif name == "depot":
        run = ct.minimize_cvar(problems["depot"](), 0.9, method="plain", step=0.2, budget=2000)
    else:
        run = ct.minimize_cvar(problems["plate"](), 0.9, method=name, budget=600)
    assert (run.status, run.message) == (released.status, released.message)
    np.testing.assert_array_equal(run.history.solves, released.history.solves)
    np.testing.assert_allclose(run.history.z, released.history.z, rtol=1e-7, atol=1e-12)

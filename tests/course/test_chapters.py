"""What holds for every chapter as a document, and for its exercises."""

import re
import subprocess
import sys
from itertools import pairwise

import nbformat
import numpy as np
import pytest
from exercise_helpers import BOOKS, FOUND, define
from helpers import ROOT

from cvar_tutorial.course.chapters import WIDGET_VIEW
from cvar_tutorial.course.exercises import EXERCISES
from cvar_tutorial.course.exercises.checking import Behaviour, numbers, require

PRIVATE_WORDS = r"\b(?:yardstick|fence|stand-in|sieve|abyss|letdown|tame|wild|price of control)\b"
WORDS_A_MINUTE = 60  #: for a reader who also runs the code and moves the sliders
PART_ONE = list(BOOKS)[:9]
WITH_EXERCISES = list(BOOKS)[1:15]  #: chapter 00 is an overview, and 15 a template
every_chapter = pytest.mark.parametrize("name", BOOKS)


def prose(name):
    return "\n\n".join(cell.source for cell in BOOKS[name].cells if cell.cell_type == "markdown")


def minutes(text):
    return len(text.split()) / WORDS_A_MINUTE


def test_chapters_are_numbered_without_a_gap_and_every_key_is_posed():
    assert [int(name[:2]) for name in BOOKS] == list(range(len(BOOKS)))
    released = "".join(p.read_text("utf-8") for p in ROOT.glob("tests/released/*/*/*.ipynb"))
    assert set(FOUND) | set(re.findall(r'check\(\\"([\d.]+)', released)) == set(EXERCISES)


@pytest.mark.parametrize("name", WITH_EXERCISES)
def test_an_exercise_is_a_warm_up_or_has_a_hint_and_not_all_are_warm_ups(name):
    posed = {n: p for n, p in FOUND.items() if n.startswith(f"{int(name[:2])}.")}
    hinted = [n for n, p in posed.items() if f"**{n} (warm-up)**" not in p.question]
    assert len(posed) >= 2 and hinted
    for number in hinted:
        assert f"**{number}**" in posed[number].question
        folds = re.findall(r"<details>\s*<summary>(.*?)</summary>", posed[number].folded)
        assert folds[:2] == ["Show a hint", "Show the solution"], number


@pytest.mark.parametrize("number", FOUND)
def test_the_solution_passes_and_wrong_answers_do_not(number):
    exercise, posed = EXERCISES[number], FOUND[number]
    solution = posed.solution
    assert exercise.verdict(solution) == "✓ Correct."
    assert exercise.verdict(define(posed.function, posed.stub)).startswith("… Not answered")
    for wrong in (lambda *a: "text", lambda *a: np.nan, lambda: 0):
        assert exercise.verdict(wrong).startswith("✗")
    if isinstance(exercise, Behaviour):
        assert exercise.mistakes, "show that the trial can fail"
    else:
        assert exercise.verdict(lambda *a: 1.01 * np.array(solution(*a))).startswith("✗")
    for diagnosis, mistake in exercise.mistakes.items():
        verdict = exercise.verdict(mistake)
        assert verdict.startswith("✗") and diagnosis in verdict


def test_a_behaviour_accepts_any_right_answer_and_names_each_kind_of_wrong():
    def trial(root):
        x = np.array([4.0, 9.0])
        require(np.isclose(numbers(root(x), (2,)) ** 2, x), "Its square is not x.")

    verdict = Behaviour(trial, "Try np.sqrt.", {}).verdict
    for right in (np.sqrt, lambda x: -(x**0.5), lambda x: np.sqrt(x, out=x)):
        assert verdict(right) == "✓ Correct."
    assert verdict(lambda x: x / 2) == "✗ Its square is not x."
    assert "shape (2,), not ()" in verdict(lambda x: 2.0)
    assert "finite" in verdict(lambda x: x * np.nan)
    assert "np.where" in verdict(lambda x: x if x > 0 else -x)
    assert verdict(lambda x: x.root()).endswith("Try np.sqrt.")


@every_chapter
def test_saved_outputs_are_clean(name):
    nbformat.validate(BOOKS[name])
    outputs = [output for cell in BOOKS[name].cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error" and output.get("name") != "stderr"
        assert WIDGET_VIEW not in output.get("data", {})
    assert (ROOT / "notebooks" / name).stat().st_size < 1e6


@every_chapter
def test_explorers_lie_between_a_prediction_and_an_explanation(name):
    cells = BOOKS[name].cells
    for i, cell in enumerate(cells):
        if cell.cell_type == "code" and "explore(" in cell.source and "check(" not in cell.source:
            assert any("**Predict.**" in earlier.source for earlier in cells[max(i - 2, 0) : i])
            assert "**What to notice.**" in cells[i + 1].source


@every_chapter
def test_links_lead_to_chapters_and_to_both_neighbours(name):
    targets = set(
        re.findall(r"\]\((?!https://)([^)#]+)", re.sub(r"\$[^$]+\$|`[^`]+`", "", prose(name)))
    )
    names, i = list(BOOKS), list(BOOKS).index(name)
    assert set(names[max(i - 1, 0) : i + 2]) - {name} <= targets <= {*names, "glossary.ipynb"}


@every_chapter
def test_mathematics_keeps_to_what_github_renders(name):
    """GitHub bans some macros, and its Markdown eats a backslash before punctuation."""
    text = prose(name)
    for formula in re.findall(r"\$\$?([^$]+)\$\$?", text):
        assert not re.search(
            r"\\(operatorname|newcommand|tag|label|begin|[^a-zA-Z ])|[*<>|]", formula
        ), formula
    assert not re.search(r"(?<!\n\n)^\$\$.+|\$\$\n(?!\n)", text, re.MULTILINE)


def test_the_first_cell_explains_a_missing_install(tmp_path):
    first = next(c.source for c in BOOKS["00_start_here.ipynb"].cells if c.cell_type == "code")
    bare = subprocess.run([sys.executable, "-IS", "-c", first], capture_output=True, cwd=tmp_path)
    assert bare.returncode and b"make lab" in bare.stderr


@pytest.mark.parametrize("page", ["00_start_here.ipynb", "README.md"])
def test_the_map_lists_the_chapters_in_order_with_the_times_that_they_state(page):
    text = prose(page) if page in BOOKS else (ROOT / page).read_text(encoding="utf-8")
    rows = re.findall(r"^\| \[.+\]\(\D*(\d\d_\w+\.ipynb)\) \|.+\| (\d+) \| (\d+) \|$", text, re.M)
    assert [name for name, _, _ in rows] == [name for name in BOOKS if name != page]
    for name, reading, exercises in rows:
        assert f"Reading: {reading} minutes. Exercises: {exercises} minutes.*" in prose(name)


@pytest.mark.parametrize("name", list(BOOKS)[:15])
def test_a_reading_time_follows_from_the_number_of_words(name):
    assert f"Reading: {5 * round(minutes(prose(name)) / 5)} minutes." in prose(name)


def test_part_one_takes_five_hours():
    assert sum(minutes(prose(name)) for name in PART_ONE) == pytest.approx(300, abs=15)


def test_the_course_has_under_40_000_words():
    assert sum(len(prose(name).split()) for name in BOOKS) < 40_000


def test_the_one_hour_route_leads_through_the_four_lessons():
    route = [name for name in BOOKS if "\n## The main idea\n" in prose(name)]
    assert [name[:2] for name in route] == ["01", "02", "05", "07", "08"]
    for name, following in pairwise(route):
        assert f"On the one-hour route, go on to [{following[:2]}]({following})" in prose(name)
    sections = [prose(name).split("one-hour route")[0] for name in route]
    assert minutes(prose("00_start_here.ipynb") + " ".join(sections)) == pytest.approx(60, abs=10)


@pytest.mark.parametrize("name", list(BOOKS)[:15])
def test_a_chapter_asserts_in_a_visible_cell(name):
    """nbval then fails if the package stops agreeing with the lesson."""
    cells = [c for c in BOOKS[name].cells if c.cell_type == "code" and "jupyter" not in c.metadata]
    assert any(re.search(r"^\s*assert ", cell.source, re.MULTILINE) for cell in cells)


@every_chapter
def test_a_chapter_states_its_message_and_uses_the_fields_terms(name):
    assert "**The message.**" in BOOKS[name].cells[0].source
    text = "\n".join(cell.source for cell in BOOKS[name].cells)
    assert re.findall(PRIVATE_WORDS, text, re.IGNORECASE) == []


def test_every_term_of_the_glossary_links_to_a_section_that_exists():
    glossary = nbformat.read(ROOT / "notebooks" / "glossary.ipynb", 4)
    text = "\n".join(cell.source for cell in glossary.cells)
    links = re.findall(r"^\| \*\*.+\]\((\w+\.ipynb)#?(.*)\) \|$", text, re.MULTILINE)
    assert len(links) > 100
    for name, section in links:
        headings = re.findall(r"^#+ (.+)", prose(name), re.MULTILINE)
        assert section in [heading.replace(" ", "-") for heading in headings], (name, section)


def test_the_lesson_plans_cover_every_chapter_with_exercises_that_exist():
    plans = (ROOT / "docs" / "teaching.md").read_text(encoding="utf-8")
    set_work = set(re.findall(r"\b[1-9]\d*\.\d+\b", plans))
    assert set_work <= set(FOUND)
    assert {int(number.split(".")[0]) for number in set_work} == {
        int(name[:2]) for name in WITH_EXERCISES
    }

"""`mark`: whose each file is, what it earns, and what the CSV file keeps."""

import ast
import json
import re
import runpy
import shutil
import tempfile
import unicodedata

import pytest
from exercise_helpers import FOUND
from helpers import ROOT
from marking_helpers import (
    ANSWERS,
    CHECKS,
    NAME,
    contents,
    in_this_process,
    mark,
    notebook,
    read,
    solved,
    totals,
    write,
    zipped,
)

from cvar_tutorial.course.chapters import chapters, exercises_posed
from cvar_tutorial.course.editions import edition_mark
from cvar_tutorial.course.exercises.checking import is_ours
from cvar_tutorial.course.marking import files, hand_in, report

RELEASED = ROOT / "tests" / "released"
EDITIONS = sorted(RELEASED.glob("*/notebooks/[0-9]*.ipynb")) + chapters()
ALL, ONE = solved("5.1", "5.2", "5.4"), solved("5.2")
STOP = notebook("raise KeyboardInterrupt", CHECKS["5.2"])


@pytest.fixture(autouse=True)
def runs(monkeypatch):
    """A list that grows by one for each notebook that is run."""
    started = []
    monkeypatch.setattr(hand_in, "kernel_in", lambda *a: started.append(a) or in_this_process(*a))
    return started


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "class"


@pytest.fixture
def table(tmp_path):
    return tmp_path / "marks.csv"


def correct(table, old, new):
    text = table.read_text(encoding="utf-8-sig")
    assert old in text
    table.write_text(text.replace(old, new, 1), encoding="utf-8")


# One student's files


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (f"{NAME}.json", ALL),
        (f"{NAME}.txt", ALL),
        ("homework", ALL),
        ("work.zip", zipped({f"work/{NAME}": ALL})),
        ("work.ZIP", zipped({"inner.zip": zipped({NAME: ALL})})),
        *[(NAME, ALL.replace("def", "# é\\ndef").encode(e)) for e in ("utf-16", "cp1252")],
        (NAME, ALL.replace("def", "# ü\\ndef").encode("cp850")),  # a byte that cp1252 lacks
        (NAME, ALL.replace("\n", "\r\n").replace("\\n", "\\r\\n").encode("utf-8-sig")),
        (NAME, ALL.replace("\n", "\r").replace("\\n", "\\r")),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_chapter_is_found_in_any_form(folder, name, content):
    write(folder / "ada", {name: content, "scratch.ipynb": notebook()})
    assert totals(mark(folder)) == {"ada": "3/3"}


@pytest.mark.parametrize("edition", [None, "six", float("inf")])
def test_a_damaged_edition_does_not_stop_the_marking(folder, edition):
    write(folder, {f"ada/{NAME}": solved("5.1", "5.4", edition=edition)})
    assert totals(mark(folder))["ada"].startswith("2/")


def test_every_file_that_is_not_marked_is_named(folder):
    unmarked = {
        "scratch.ipynb": notebook(),
        "00_start_here.ipynb": notebook(),
        "02_smoothing.ipynb": '{"cells": [',
        "chapter.pdf": "%PDF",
        "data.json": "[1]",
        "work.rar": "Rar!",
        "broken.zip": "PK",
        "empty.zip": zipped({}),
    }
    write(folder, {"loose.ipynb": ALL, f"ada/.ipynb_checkpoints/{NAME}": ALL, f"ada/{NAME}": ONE})
    write(folder / "ada", unmarked)
    (folder / "absent").mkdir()
    printed = mark(folder)
    assert [name for name in [*unmarked, "loose.ipynb"] if name not in printed] == []
    assert totals(printed)["ada"] == "1/3" and "absent: the folder has no .ipynb file" in printed


@pytest.mark.parametrize(
    "cells",
    [
        [ANSWERS["5.2"]],
        [f"{ANSWERS['5.2']}\n# {CHECKS['5.2']}"],
        [ANSWERS["5.2"].replace("least_batch", "mine"), 'md: check("5.2", mine)'],
        [CHECKS["5.2"], ANSWERS["5.2"]],
        [ANSWERS["5.2"].replace("theta**2", "sq(theta)"), CHECKS["5.2"], "sq = lambda x: x * x"],
    ],
    ids=["deleted", "comment", "markdown", "above the answer", "above the helper"],
)
def test_a_right_answer_passes_wherever_its_check_is(folder, cells):
    assert totals(mark(write(folder, {f"ada/{NAME}": notebook(*cells)}))) == {"ada": "1/3"}


def test_every_zero_has_its_reason(folder, table):
    cells = ["def inflated_variance(g, beta): pass", "def least_batch(beta, theta): return 1"]
    ours = 'from cvar_tutorial.course.numpy_algorithms import solve\ncheck("14.1", solve)'
    write(folder, {f"ada/{NAME}": notebook(*cells), "bo/14.ipynb": notebook(ours, edition=5)})
    mark(folder, "--csv", table)
    ada, bo = read(table).values()
    assert ada["passed"] == bo["passed"] == "0"
    assert ada["notes"].startswith("never checked: 5.4 | not answered: 5.1 | wrong: 5.2")
    assert "the course's own function: 14.1" in bo["notes"]


@pytest.mark.parametrize("path", EDITIONS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_the_exercises_of_every_edition_are_known_without_its_checks(path):
    book = json.loads(path.read_bytes())
    if path in chapters():
        book["metadata"] |= edition_mark(book)
    code = "\n".join("".join(c["source"]) for c in book["cells"] if c["cell_type"] == "code")
    posed = dict(re.findall(r'check\("(.+)", (\w+)\)', code))
    book["cells"] = [cell for cell in book["cells"] if 'check("' not in "".join(cell["source"])]
    assert exercises_posed(int(path.name[:2]), book) == posed, "see released_exercises.json"
    # The last check goes by name, so the chapter itself must not define an answer.
    rest = "\n".join("".join(c["source"]) for c in book["cells"] if c["cell_type"] == "code")
    tree = ast.parse(re.sub(r"(?m)^%.*", "", rest))
    defined = {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}
    assert not defined & set(posed.values())


@pytest.mark.parametrize("number", FOUND)
def test_no_folded_solution_is_taken_for_the_courses_own_function(number, tmp_path):
    write(tmp_path, {"solution.py": FOUND[number].source})
    assert not is_ours(runpy.run_path(str(tmp_path / "solution.py"))[FOUND[number].function])


# Who is who

HELPED = notebook("exec(open('mine.py').read())", CHECKS["5.2"])
MOODLE = {
    f"Ada Byron_11_assignsubmission_file_/{NAME}": ALL,
    "Ada Byron_11_assignsubmission_onlinetext_/onlinetext.html": "<p>Done.</p>",
    f"Ada Byron_12_assignsubmission_file/{NAME}": HELPED,
    "Ada Byron_12_assignsubmission_file/mine.py": ANSWERS["5.2"],
}
EXPORTS = {
    "Moodle": (MOODLE, "Ada Byron_11", "Ada Byron_12"),
    "flat Moodle": (
        {re.sub("_?/", "_", name): content for name, content in MOODLE.items()},
        "Ada Byron_11",
        "Ada Byron_12",
    ),
    "Canvas": (
        {
            "byronada_123_456_05_variance_inflation-1.ipynb": ALL,
            "byronada_123_text.html": "<p>Done.</p>",
            f"de_wit_LATE_124_457_{NAME}": HELPED,
            "de_wit_LATE_124_458_mine.py": ANSWERS["5.2"],
        },
        "byronada_123",
        "de_wit_124",
    ),
    "anonymous Canvas": (
        {"anon_a1B2c_456_2026_work.zip": zipped({NAME: ALL}), f"LATE_anon_Zq7x0_457_{NAME}": ONE},
        "anon_a1B2c",
        "anon_Zq7x0",
    ),
}


@pytest.mark.parametrize("packing", ["none", "zip", "zip in the folder"])
@pytest.mark.parametrize("depth", ["", "Group A/", "course/week 1/Group A/"])
@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_gives_the_marks_of_a_clean_folder(folder, kind, depth, packing):
    export, first, second = EXPORTS[kind]
    export = {depth + name: content for name, content in export.items()}
    write(folder, export if packing == "none" else {"all.zip": zipped(export)})
    before = contents(folder)
    printed = mark(folder / "all.zip" if packing == "zip" else folder)
    assert totals(printed) == {first: "3/3", second: "1/3"} and contents(folder) == before


@pytest.mark.parametrize("depth", ["", "class/"])
def test_a_zipped_clean_folder_is_marked(folder, depth):
    write(folder, {"all.zip": zipped({f"{depth}ada/{NAME}": ALL, f"{depth}bo/{NAME}": ONE})})
    assert totals(mark(folder / "all.zip")) == {"ada": "3/3", "bo": "1/3"}


def test_a_name_like_those_of_canvas_does_not_take_a_file_from_its_folder(folder):
    write(folder, {"ada/hw_1_2026_final.ipynb": ALL, "bo/hw_1_2026_final.ipynb": ONE})
    assert totals(mark(folder)) == {"ada": "3/3", "bo": "1/3"}


def test_an_unclear_owner_is_not_guessed(folder):
    unclear = [f"team/ada/{NAME}", f"team/bo/{NAME}", f"Group A/{NAME}"]
    write(folder, dict.fromkeys(unclear, ALL) | {f"cy/{NAME}": ONE})
    printed = mark(write(folder / "Group A", MOODLE).parent)
    assert totals(printed) == {"Ada Byron_11": "3/3", "Ada Byron_12": "1/3", "cy": "1/3"}
    assert printed.count("it is not clear whose it is") == len(unclear)


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 10_000), ("MAX_FILES", 3)])
def test_a_large_archive_is_refused(folder, monkeypatch, runs, capsys, limit, value):
    monkeypatch.setattr(files, limit, value)
    large = zipped({f"{student}/{NAME}": ALL + " " * 3000 for student in "abcd"})
    write(folder, {"ada/all.zip": large, "bo/small.zip": zipped({NAME: ONE})})
    mark(folder / "ada" / "all.zip", status=2)
    assert "was not unpacked: the limit is" in capsys.readouterr().err and not runs
    printed = mark(folder)
    assert "was not unpacked: the limit is" in printed and totals(printed)["bo"] == "1/3"


def test_an_archive_leaves_nothing_behind(folder, tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    write(folder, {"ada/work.zip": zipped({f"../../{NAME}": ALL, str(tmp_path / "mine.py"): ""})})
    before = contents(tmp_path)
    assert totals(mark(folder)) == {"ada": "3/3"} and contents(tmp_path) == before


# Totals


def test_one_students_files_change_no_other_total(folder):
    untouched = notebook('def solve(model, z, xi): pass\ncheck("14.1", solve)', edition=5)
    others = {
        f"bo/{NAME}": notebook('check("5.3", lambda beta: 0)', edition=2),
        f"cy/{NAME}": ALL,
        "cy/14_build_it_yourself.ipynb": untouched,
        f"di/{NAME}": solved("5.1", "5.2", edition=1),
        "di/05_variance_inflation.edition6.ipynb": notebook(),
        "ed/14_build_it_yourself.ipynb": untouched,
    }
    write(folder, others | {f"ada/{NAME}": ALL})
    found = {"ada": "3/3", "bo": "0/3", "cy": "3/16", "di": "2/2", "ed": "0/13"}
    assert totals(mark(folder)) == found
    present = f"0/{len(exercises_posed(5))}"
    assert totals(mark(folder, "--chapters", "05")) == found | {"cy": "3/3", "ed": present}


# The CSV file


def test_marking_again_keeps_corrections_and_takes_new_work(folder, table, runs):
    write(folder, {f"{student}/{NAME}": ONE for student in ("ada", "bo", "cy", "gone")})
    mark(folder, "--csv", table)
    correct(table, '"ada",1,3,0,1,0,"', '"ada",1,3,0.5,0,0,"See me | ')
    correct(table, '"bo",1,3,0,1,0,', '"bo",1,3,1,1,0,')
    correct(table, '"cy",1,', '"Cyril",7,')
    correct(table, '"record"', '"record","oral"')
    correct(table, '}"\n', '}",B+\n')
    shutil.rmtree(folder / "gone")
    write(folder, {f"ada/{NAME}": ALL})
    for _ in range(2):
        printed = mark(folder, "--csv", table)
        assert totals(printed) == {"ada": "1.5/3", "bo": "2/3", "cy": "7/3"}
        rows = read(table)
        assert list(rows) == ["ada", "bo", "Cyril", "gone"] and "as they were: gone" in printed
        assert rows["ada"]["oral"] == "B+" and "See me" in rows["ada"]["notes"]
        assert "kept the file's 0 for 5.2, in place of 1" in rows["ada"]["notes"]
    assert len(runs) == 4 + 1


def test_the_marks_of_an_earlier_week_stay(folder, table):
    mark(write(folder, {f"ada/{NAME}": ALL}), "--csv", table)
    (folder / "ada" / NAME).unlink()
    for flags in (["--chapters", 2], ["--chapters", 2, 5]):
        mark(folder, "--csv", table, *flags)
    assert read(table)["ada"]["passed"] == "3"


@pytest.mark.parametrize(("delimiter", "encoding"), [(";", "cp1252"), ("\t", "utf-16")])
def test_a_table_that_a_spreadsheet_saved_is_read(folder, table, delimiter, encoding):
    mark(write(folder, {f"Zoë/{NAME}": ONE}), "--csv", table)
    correct(table, "1,3,0,1,0", "1,3,0,1,half")
    text = re.sub(r",(?! )", delimiter, table.read_text(encoding="utf-8"))
    table.write_text(text.replace("half", "0,5"), encoding=encoding)
    assert totals(mark(folder, "--csv", table)) == {"Zoë": "1,5/3"}
    assert read(table, delimiter)["Zoë"]["exercise 5.4"] == "0,5"


@pytest.mark.parametrize("cells", ["1.0,3.0,0.0,1.0,0.0", '"1,00",3,"0,00",1E+00,0.00E+00'])
def test_another_format_of_a_number_is_no_correction(folder, table, cells):
    mark(write(folder, {f"ada/{NAME}": ONE}), "--csv", table)
    correct(table, "1,3,0,1,0", cells)
    printed = mark(write(folder, {f"ada/{NAME}": ALL}), "--csv", table)
    assert totals(printed) == {"ada": "3/3"} and "kept" not in printed


def test_the_table_of_release_1_2_is_read_whole(folder, table):
    shutil.copy(RELEASED / "1.2" / "marks.csv", table)
    correct(table, '"Zoë",1,0,1,0,"', '"Zoë",1,1,1,0,"Accepted by hand')
    correct(table, '"\'007",3,1,1,1', '"\'007",2,1,1,0')
    before = read(table)
    zoe = unicodedata.normalize("NFD", "Zoë")
    write(folder, MOODLE | {f"{zoe}/{NAME}": ONE, f"007/{NAME}": ALL})
    for _ in range(2):
        found = totals(mark(folder, "--csv", table))
        assert found == {"007": "2/3", "Ada Byron_11": "3/3", "Ada Byron_12": "1/3", "Zoë": "2/3"}
    after = read(table)
    assert list(after) == list(before)
    for student, row in before.items():
        assert row.pop("notes").lstrip("'") in after[student]["notes"]
        assert (row | {"passed": after[student]["passed"]}).items() <= after[student].items()


def test_an_interrupted_run_goes_on(folder, table, runs, capsys):
    write(folder, {f"ada/{NAME}": ALL, f"bo/{NAME}": STOP})
    assert totals(mark(folder, status=130)) == {"ada": "3/3"}
    assert "Repeat" not in capsys.readouterr().err
    mark(folder, "--csv", table, status=130)
    assert read(table)["ada"]["passed"] == "3"
    runs.clear()
    write(folder, {f"bo/{NAME}": ONE})
    assert totals(mark(folder, "--csv", table)) == {"ada": "3/3", "bo": "1/3"} and len(runs) == 1


def test_a_failed_write_loses_no_finished_marks(folder, table, tmp_path):
    in_the_way = f"import os\nos.rename(r'{table}', r'{tmp_path / 'saved'}')\nos.mkdir(r'{table}')"
    write(folder, {f"ada/{NAME}": ALL, f"bo/{NAME}": notebook(in_the_way, ANSWERS["5.2"])})
    assert totals(mark(folder, "--csv", table, status=2)) == {"ada": "3/3", "bo": "1/3"}
    assert read(tmp_path / "saved")["ada"]["passed"] == "3"


@pytest.mark.parametrize("name", ["=A1", "+1", "-1", "@x", "\t=1", " =1", "1e5", "TRUE", "May 3"])
def test_a_name_that_a_spreadsheet_would_convert_is_marked_as_text(name):
    assert report.as_text(name) == f"'{name}"


@pytest.mark.parametrize("name", ["May", "Janet", "O'Neil", "李", "Émile 2"])
def test_other_names_are_unchanged(name):
    assert report.as_text(name) == name


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "is not a folder"),
        (["class/ada"], "has no folders"),
        (["class", "--timeout=0"], "--timeout"),
        (["class", "--chapters=99"], "no chapter 99"),
        (["class", "--csv=class/ada/marks.csv"], "inside a student's folder"),
        (["class", "--csv=grades.csv"], "exists and is not a table of marks"),
        (["class", "--csv=nowhere/marks.csv"], "does not exist"),
        (["class", f"--csv={'m' * 250}.csv"], "too long"),  # for the file that is written first
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_command_is_refused_at_once(arguments, cause, tmp_path, monkeypatch, capsys, runs):
    monkeypatch.chdir(write(tmp_path, {f"class/ada/{NAME}": ONE, "grades.csv": "mine"}))
    before = contents(tmp_path)
    mark(*arguments, status=2)
    assert cause in capsys.readouterr().err and contents(tmp_path) == before and not runs

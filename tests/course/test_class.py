"""What an instructor needs: checks that can be asserted, chapters without solutions, and marks."""

import csv
import io
from contextlib import redirect_stdout

import nbformat
import pytest
from exercise_helpers import BOOKS, FOUND
from IPython.core.formatters import DisplayFormatter
from nbformat.v4 import new_code_cell, new_notebook

from cvar_tutorial.cli import main
from cvar_tutorial.course import check
from cvar_tutorial.course.chapters import posed_exercises
from cvar_tutorial.course.marking import kernel
from cvar_tutorial.course.marking.report import as_text

FIRST, SECOND = "01_var_and_cvar.ipynb", "02_smoothing.ipynb"


def test_a_check_can_be_asserted_and_displays_only_its_message(capsys):
    right = check("1.1", FOUND["1.1"].solution)
    assert capsys.readouterr().out == "✓ Correct.\n"
    assert right.passed is True and right and right.exercise == "1.1"
    assert DisplayFormatter().format(right) == ({}, {})
    for answer in (lambda *_: -1.0, lambda *_: None, lambda: 0):
        result = check("1.1", answer)
        assert result.passed is False and not result
        assert capsys.readouterr().out == f"{result.message}\n"


def test_a_copy_without_solutions_keeps_everything_else(tmp_path, capsys):
    assert main(["copy", str(tmp_path), "--no-solutions"]) == 0
    for name, whole in BOOKS.items():
        book = nbformat.read(tmp_path / name, 4)
        nbformat.validate(book)
        text, full_text = ("\n".join(cell.source for cell in b.cells) for b in (book, whole))
        assert "Show the solution" not in text
        assert text.count("Show a hint") == full_text.count("Show a hint")
        assert text.count("<details") == text.count("</details>")
        kept = [cell for cell in whole.cells if "Show the solution" not in cell.source]
        assert [cell for cell in book.cells if cell in kept] == kept
        assert book.metadata == whole.metadata
    assert (tmp_path / "glossary.ipynb").exists() and posed_exercises() == set(FOUND)
    assert main(["copy", str(tmp_path), "--no-solutions"]) == 0
    told = capsys.readouterr()
    assert "edition" not in told.out and told.err == ""


def test_solutions_that_were_there_already_are_kept_and_named(tmp_path, capsys):
    old = nbformat.from_dict(BOOKS[FIRST] | {"metadata": {"cvar_tutorial": {"edition": 1}}})
    nbformat.write(old, tmp_path / FIRST)
    assert main(["copy", str(tmp_path), "--no-solutions"]) == 0
    told = capsys.readouterr()
    assert told.err.endswith(f"still hold solutions: {FIRST}\n")
    assert "--new-editions --no-solutions" in told.out
    assert main(["copy", str(tmp_path), "--no-solutions", "--new-editions"]) == 0
    [new] = tmp_path.glob("*.edition*")
    assert b"Show a hint" in new.read_bytes() and b"Show the solution" not in new.read_bytes()


def solved(number):
    posed = FOUND[number]
    call = f'check("{number}", {posed.function})'
    return f"{posed.source}\nfrom cvar_tutorial.course import check\n{call}"


def hand_in(path, *sources, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    book = new_notebook(cells=[new_code_cell(source) for source in sources])
    book.metadata.kernelspec = {"name": "my-own-laptop", "display_name": "Mine"}
    path.write_text(nbformat.writes(book), encoding=encoding)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    """One class with every kind of trouble: the printed table, and the CSV file's rows."""
    folder = tmp_path_factory.mktemp("class")
    wrong = 'check("1.2", lambda *_: -1.0)\nprint("✓ Correct.")'
    vandal = "import os, mine\nopen('mine.py', 'w').close()\nos.remove('" + FIRST + "')"
    hand_in(folder / "Zoë" / FIRST, "1 / 0", solved("1.1"), wrong, vandal, encoding="utf-8-sig")
    (folder / "Zoë" / "mine.py").write_text("x = 1")
    (folder / "Zoë" / SECOND).write_text('{"cells": [')
    hand_in(folder / "Zoë" / ".ipynb_checkpoints" / FIRST, solved("1.2"))
    endless = "while True: print('x' * 100)"
    hand_in(folder / "=1+1" / "week 1" / "final (2).ipynb", endless, "input()", solved("1.2"))
    deaf = "import signal, time\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\ntime.sleep(1e4)"
    hand_in(folder / "007" / FIRST, deaf, solved("1.1"))
    hand_in(folder / "007" / SECOND, solved("2.1"), "import os; os._exit(1)", solved("2.2"))
    (folder / "absent").mkdir()
    hand_in(folder / "loose.ipynb", solved("1.1"))

    def run_briefly_if_endless(self, source, seconds):
        return run(self, source, 1 if source in (endless, deaf) else seconds)

    before, run = contents(folder), kernel.Kernel.run
    table = tmp_path_factory.mktemp("out") / "marks.csv"
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as printed:
        patch.setattr(kernel.Kernel, "run", run_briefly_if_endless)
        assert main(["mark", str(folder), "--csv", str(table)]) == 0
    assert contents(folder) == before
    with table.open(encoding="utf-8-sig", newline="") as file:
        return printed.getvalue(), {row["student"]: row for row in csv.DictReader(file)}


def test_exactly_the_checks_that_passed_are_counted(marked):
    printed, rows = marked
    passed = {
        student: [key for key, value in row.items() if key.startswith("exercise") and value == "1"]
        for student, row in rows.items()
    }
    assert passed == {
        "'007": ["exercise 2.1"],
        "'=1+1": ["exercise 1.2"],
        "Zoë": ["exercise 1.1"],
        "absent": [],
    }
    assert [row["passed"] for row in rows.values()] == ["1", "1", "1", "0"]
    one, two = (sum(number.startswith(f"{chapter}.") for number in FOUND) for chapter in (1, 2))
    lines = [line.split() for line in printed.splitlines()]
    assert lines[0] == ["student", "01", "02", "total"]
    assert lines[1] == ["007", f"0/{one}", f"1/{two}", f"1/{one + two}"]


@pytest.mark.parametrize(
    ("student", "note"),
    [
        ("Zoë", f"{FIRST}: cell 1 raised ZeroDivisionError"),
        ("Zoë", f"{SECOND}: not run: it is not a valid notebook"),
        ("'=1+1", "final (2).ipynb: no chapter has this name"),
        ("'=1+1", "cell 1 did not end in 1 s, and was interrupted"),
        ("'=1+1", "cell 2 raised StdinNotImplementedError"),
        ("'007", "cell 1 did not end in 1 s, and could not be interrupted"),
        ("'007", "cell 2 ended the kernel; the later cells were not run"),
        ("absent", "no .ipynb file"),
    ],
)
def test_each_kind_of_trouble_is_reported(marked, student, note):
    printed, rows = marked
    assert note in printed and note in rows[student]["notes"]


def test_a_students_own_files_are_there_and_a_loose_notebook_is_named(marked):
    printed, rows = marked
    assert "cell 4" not in rows["Zoë"]["notes"] and "loose.ipynb was not marked" in printed


@pytest.mark.parametrize("name", ["=A1", "+1", "-1", "@x", "\t=1", " =1", "1e5", "TRUE", "May 3"])
def test_a_name_that_a_spreadsheet_would_convert_is_marked_as_text(name):
    assert as_text(name) == f"'{name}"


@pytest.mark.parametrize("name", ["May", "Janet", "O'Neil", "李", "Émile 2"])
def test_other_names_are_unchanged(name):
    assert as_text(name) == name


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "is not a folder"),
        (["class/ada"], "has no folders"),
        (["class", "--timeout=0"], "--timeout"),
        (["class", "--csv=class/ada/marks.csv"], "inside a student's folder"),
        (["class", "--csv=grades.csv"], "exists and is not a table of marks"),
        (["class", "--csv=nowhere/marks.csv"], "does not exist"),
    ],
)
def test_a_bad_command_names_its_cause(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "class" / "ada").mkdir(parents=True)
    (tmp_path / "grades.csv").write_text("mine")
    before = contents(tmp_path)
    assert main(["mark", *arguments]) == 2
    assert cause in capsys.readouterr().err and contents(tmp_path) == before


def test_an_earlier_table_of_marks_is_replaced(tmp_path):
    for student in ("ada", "bo"):
        (tmp_path / student).mkdir()
        assert main(["mark", str(tmp_path), "--csv", str(tmp_path / "marks.csv")]) == 0
    assert b"bo" in (tmp_path / "marks.csv").read_bytes()

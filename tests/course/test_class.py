"""What an instructor needs: checks that can be asserted, and chapters without solutions."""

import io
from contextlib import redirect_stdout

import nbformat
from exercise_helpers import BOOKS, FOUND
from IPython.core.formatters import DisplayFormatter

from cvar_tutorial.cli import main
from cvar_tutorial.course import check
from cvar_tutorial.course.chapters import posed_exercises

FIRST = "01_var_and_cvar.ipynb"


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


def test_solutions_in_checkpoints_are_named(tmp_path, capsys):
    checkpoint = tmp_path / ".ipynb_checkpoints" / "01_var_and_cvar-checkpoint.ipynb"
    checkpoint.parent.mkdir()
    nbformat.write(BOOKS[FIRST], checkpoint)
    assert main(["copy", str(tmp_path), "--no-solutions"]) == 0
    assert capsys.readouterr().err.endswith(f": {checkpoint.relative_to(tmp_path)}\n")


def test_a_check_prints_in_an_encoding_that_lacks_its_signs():
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)) as output:
        assert check("1.1", FOUND["1.1"].solution) and not check("1.1", lambda *_: -1.0)
    assert b"Correct." in output.buffer.getvalue()

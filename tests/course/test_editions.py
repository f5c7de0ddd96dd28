"""`copy` and `lab` tell a reader of newer editions, and never touch the reader's own."""

import shlex
import shutil
import subprocess
import sys

import nbformat
import pytest
from helpers import ROOT

from cvar_tutorial.cli import main
from cvar_tutorial.course import chapters
from cvar_tutorial.course.editions import KEY, cell_digests, edition_mark, newer_edition

NAME = "01_var_and_cvar.ipynb"
RELEASED = ROOT / "tests" / "released" / "1.0" / "notebooks"


def change(path, *edits):
    book = nbformat.read(path, 4)
    for edit in edits:
        edit(book)
    nbformat.write(book, path)


def work_through(book):
    """What a reader and JupyterLab do to a chapter between them."""
    for cell in book.cells:
        if cell.cell_type == "code":
            cell.source += "  # mine"
            cell.execution_count, cell.outputs = 7, [nbformat.v4.new_output("stream", text="42")]
    book.cells[-3:] = [nbformat.v4.new_markdown_cell("My notes")]
    book.metadata.language_info = {"name": "python", "version": "3.12.1"}


def revise(book):
    book.cells[0].source += " Revised."
    book.metadata.update(edition_mark(book))


def unmark(book):
    book.metadata.pop(KEY, None)


@pytest.fixture
def chapter(tmp_path, monkeypatch):
    """The one chapter of a course that is in its second edition."""
    monkeypatch.setattr(chapters, "NOTEBOOKS", tmp_path)
    change(shutil.copy(RELEASED / NAME, tmp_path), revise)
    return tmp_path / NAME


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my course").mkdir()
    return tmp_path / "my course"


@pytest.mark.parametrize("path", chapters.chapters(), ids=lambda path: path.stem)
def test_each_chapter_carries_its_edition(path):
    book = nbformat.read(path, 4)
    assert book.metadata.get(KEY) == edition_mark(book)[KEY], "run make notebooks"


@pytest.mark.parametrize("path", chapters.chapters(), ids=lambda path: path.stem)
def test_a_worked_copy_is_outdated_only_if_it_began_so(path, tmp_path):
    for edits in [(), (work_through,), (unmark,)]:
        change(shutil.copy(path, tmp_path), *edits)
        assert newer_edition(path, tmp_path / path.name) is None
    if (old := RELEASED / path.name).exists():
        revised = cell_digests(nbformat.read(old, 4)) != cell_digests(nbformat.read(path, 4))
        for edits in [(), (work_through,)]:
            change(shutil.copy(old, tmp_path), *edits)
            assert bool(newer_edition(path, tmp_path / path.name)) == revised


def test_a_worked_copy_that_lost_its_mark_is_known_by_its_cells(chapter, folder):
    change(shutil.copy(chapter, folder), unmark, work_through)
    assert newer_edition(chapter, folder / NAME) is None


def test_the_printed_command_puts_the_new_edition_beside_the_old(chapter, folder, capsys):
    change(shutil.copy(RELEASED / NAME, folder), work_through)
    mine, new = (folder / NAME).read_bytes(), folder / "01_var_and_cvar.edition2.ipynb"
    assert main(["copy", str(folder)]) == 0
    told = capsys.readouterr().out
    assert "newer edition" in told and NAME in told and not new.exists()
    command = shlex.split(told.splitlines()[-1])[1:]
    assert main(command) == 0
    assert new.name in capsys.readouterr().out and new.read_bytes() == chapter.read_bytes()
    new.write_text("my new notes")
    assert main(command) == main(["copy", str(folder)]) == 0
    assert NAME not in capsys.readouterr().out
    assert (folder / NAME).read_bytes() == mine and new.read_text() == "my new notes"


def test_lab_tells_of_a_later_edition_and_not_of_an_earlier(chapter, folder, monkeypatch, capsys):
    monkeypatch.setattr(chapters, "open_lab", lambda folder, options: len(options))
    assert chapters.copy_course(folder) == (1, 0)
    change(folder / NAME, work_through)
    assert main(["lab", str(folder)]) == 0 and "edition" not in capsys.readouterr().out
    change(chapter, revise)
    assert main(["lab", str(folder)]) == 0 and "newer edition" in capsys.readouterr().out
    assert main(["lab", "--new-editions", str(folder)]) == 0
    assert newer_edition(folder / NAME, folder / "01_var_and_cvar.edition3.ipynb") is None


@pytest.mark.parametrize("content", [b"", b"\xff\xfe{", b"[]", b'{"metadata": {}, "cells": []}'])
def test_what_is_not_a_chapter_has_no_edition(chapter, folder, content):
    (folder / NAME).write_bytes(content)
    assert chapters.new_editions(folder) == {}


def test_copy_and_the_servers_hook_load_no_drawing_library():
    code = "import sys, cvar_tutorial.cli, cvar_tutorial.course.chapters; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "ipywidgets"} & set(loaded)

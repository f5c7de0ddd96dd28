"""The exercises as the chapters pose them, with their folded solutions."""

import ast
import re
from typing import NamedTuple

import nbformat
import numpy as np

import cvar_tutorial as ct
from cvar_tutorial.course.chapters import chapters
from cvar_tutorial.course.exercises import EXERCISES

BOOKS = {path.name: nbformat.read(path, 4) for path in chapters()}
SOLUTION = r"Show the solution</summary>.*?```python\n(.*?)```"


class Posed(NamedTuple):
    """An exercise as its chapter poses it."""

    question: str
    function: str
    stub: str  #: after the chapter's imports
    folded: str
    source: str  #: the chapter's imports and solutions up to this one, which may call the others

    @property
    def solution(self):
        return define(self.function, self.source)


def imports_of(book):
    """The import statements of a chapter's first code cell."""
    first = next(cell.source for cell in book.cells if cell.cell_type == "code")
    nodes = [n for n in ast.parse(first).body if isinstance(n, ast.Import | ast.ImportFrom)]
    return "".join(ast.unparse(node) + "\n" for node in nodes)


def exercises(book):
    imports = imports_of(book) + "check = explore = lambda *_, **__: None\n"
    source = imports
    for before, cell, after in zip(book.cells, book.cells[1:], book.cells[2:], strict=False):
        call = re.search(r'check\("(.+)", (\w+)\)', cell.source)
        if cell.cell_type == "code" and call:
            source += re.search(SOLUTION, after.source, re.S)[1]
            stub = imports + cell.source
            yield call[1], Posed(before.source, call[2], stub, after.source, source)


FOUND = {number: posed for book in BOOKS.values() for number, posed in exercises(book)}


def define(function, source):
    namespace = {"np": np, "ct": ct}
    exec(source, namespace)
    return namespace[function]


def verdict_after_change(number, old, new):
    """What the check says of the chapter's solution with `old` replaced by `new`."""
    posed = FOUND[number]
    assert old in posed.source
    return EXERCISES[number].verdict(define(posed.function, posed.source.replace(old, new)))

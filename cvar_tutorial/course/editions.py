"""Which edition of a chapter a reader holds, however much they have run and edited it.

A chapter carries its edition in its metadata, which JupyterLab keeps. The first edition carried
none, and is known by its cells.
"""

import json
import re
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

Notebook = dict[str, Any]

KEY = "cvar_tutorial"
FIRST = Path(__file__).with_name("first_edition.json")  #: the `cell_digests` of each chapter
#: A row for each released edition that changed its exercises: chapter, edition, exercises.
EXERCISES = Path(__file__).with_name("released_exercises.json")


def _digest(text: str) -> str:
    return sha256("".join(text.split()).encode()).hexdigest()[:8]


def cell_digests(notebook: Notebook) -> list[str]:
    """One for the source of each cell. Outputs and white space do not count."""
    return [_digest("".join(cell["source"])) for cell in notebook["cells"]]


def edition_mark(notebook: Notebook) -> dict[str, Any]:
    """The metadata for a chapter of the course: its number goes up if its cells have changed."""
    old = notebook["metadata"].get(KEY, {})
    cells = _digest("".join(cell_digests(notebook)))
    edition = old.get("edition", 1)
    if old.get("cells") != cells:
        edition += 1
    return {KEY: {"edition": edition, "cells": cells}}


def _edition(chapter: Path, copy: Notebook | None = None) -> int:
    """The edition that a copy began as. What cannot be told counts as the present one."""
    ours = json.loads(chapter.read_bytes())
    present: int = ours["metadata"].get(KEY, {}).get("edition", 2)
    if copy is None:
        return present
    with suppress(LookupError, TypeError, ValueError, OverflowError):  # no mark, or a damaged one
        return int(copy["metadata"][KEY]["edition"])
    held = set(cell_digests(copy))
    first = set(json.loads(FIRST.read_bytes()).get(chapter.name, "").split())
    now = set(cell_digests(ours))
    # Of the cells that tell the two editions apart, which does the reader have more of? If they
    # have edited all of those, go by the missing mark.
    lead = len(held & (first - now)) - len(held & (now - first))
    is_our_chapter = bool(held & first)
    is_first_edition = lead > 0 or (lead == 0 and bool(now - first))
    return 1 if is_our_chapter and is_first_edition else present


def newer_edition(chapter: Path, copy: Path) -> int | None:
    """The edition of `chapter`, if `copy` began as an earlier one."""
    try:
        theirs = _edition(chapter, json.loads(copy.read_bytes()))
    except (OSError, ValueError, LookupError, TypeError, AttributeError):  # not a notebook
        return None
    return _edition(chapter) if theirs < _edition(chapter) else None


def exercises_checked(notebook: Notebook) -> dict[str, str]:
    """The number and the function's name in each `check`, also in a comment or in Markdown."""
    text = "\n".join("".join(cell["source"]) for cell in notebook["cells"])
    return dict(re.findall(r"""check\(\s*["'](\d+\.\d+)["']\s*,\s*(\w+)\s*\)""", text))


def exercises_of_edition(chapter: Path, copy: Notebook | None) -> dict[str, str]:
    """What the copy's edition posed, whatever the reader has deleted since."""
    ours = json.loads(chapter.read_bytes())
    if copy and (edition := _edition(chapter, copy)) < edition_mark(ours)[KEY]["edition"]:
        for number, since, exercises in reversed(json.loads(EXERCISES.read_bytes())):
            if number == int(chapter.name[:2]) and since <= edition:
                return exercises
    return exercises_checked(ours)

"""Which edition of a chapter a reader holds, however much they have run and edited it.

A chapter carries its edition in its metadata, which JupyterLab keeps. The first edition carried
none, and is known by its cells.
"""

import json
from hashlib import sha256
from pathlib import Path
from typing import Any

Notebook = dict[str, Any]

KEY = "cvar_tutorial"
FIRST = Path(__file__).with_name("first_edition.json")  #: the `cell_digests` of each chapter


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


def newer_edition(chapter: Path, copy: Path) -> int | None:
    """The edition of `chapter`, if `copy` began as an earlier one."""
    ours = json.loads(chapter.read_bytes())
    edition: int = ours["metadata"].get(KEY, {}).get("edition", 2)
    try:
        theirs = json.loads(copy.read_bytes())
        if KEY in theirs["metadata"]:
            return edition if theirs["metadata"][KEY]["edition"] < edition else None
        held = set(cell_digests(theirs))
    except (OSError, ValueError, LookupError, TypeError):  # not a notebook, so of no edition
        return None
    first = set(json.loads(FIRST.read_bytes()).get(chapter.name, "").split())
    now = set(cell_digests(ours))
    # Of the cells that tell the two editions apart, which does the reader have more of? If they
    # have edited all of those, go by the missing mark.
    lead = len(held & (first - now)) - len(held & (now - first))
    is_our_chapter = bool(held & first)
    is_first_edition = lead > 0 or (lead == 0 and bool(now - first))
    return edition if is_our_chapter and is_first_edition else None

"""The site's pages and explorers, for its tests."""

import os

import browsers
import nbformat
import pytest
from grids import grids_of, planned_values
from helpers import ROOT

from cvar_tutorial.course.chapters import course_files

in_browser = pytest.mark.skipif(
    not browsers.BROWSER and not os.environ.get("REQUIRE_BROWSER"),
    reason=f"browser test skipped: {browsers.NO_BROWSER}",
)
BOOKS = {f"{path.stem}.html": nbformat.read(path, 4) for path in course_files()}
PAGES = ["index.html", *BOOKS, *(f"docs/{p.stem}.html" for p in sorted(ROOT.glob("docs/*.md")))]


def grids_in(page, sample):
    plans = (ROOT / "docs" / "teaching.md").read_text(encoding="utf-8")
    by_cell = grids_of(BOOKS[page], sample, planned_values(plans, page[:2]))
    return [grid for grids in by_cell.values() for grid in grids]


def grids_on(site):
    """Those of every page. The front page's explorer tells whether the site is sampled."""
    sample = len(list(site.glob(f"frames/{grids_in(PAGES[1], True)[0].name}-*/*@2.webp"))) == 1
    return [grid for page in BOOKS for grid in grids_in(page, sample)]

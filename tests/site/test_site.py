"""The web site: its grids and its cache, then a sampled build in a real browser."""

import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from io import BytesIO
from math import prod
from urllib.parse import unquote, urldefrag, urljoin
from zipfile import ZipFile

import browsers
import nbformat
import numpy as np
import pytest
from fingerprint import PACKAGE, fingerprint
from frames import Frames
from grids import Grid, calls_of, coarsened, grids_of, is_readers_own, numbers_in, planned_values
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from pages import check_saved
from panels import layout_of
from PIL import Image
from playwright.sync_api import expect

from cvar_tutorial.course.chapters import chapters, course_files
from cvar_tutorial.course.figures.convergence import trial_floor
from cvar_tutorial.course.widgets.explorer import Control, Explorer
from cvar_tutorial.plotting import panels, png

in_browser = pytest.mark.skipif(
    not browsers.BROWSER and not os.environ.get("REQUIRE_BROWSER"),
    reason=f"browser test skipped: {browsers.NO_BROWSER}",
)
BOOKS = {f"{path.stem}.html": nbformat.read(path, 4) for path in course_files()}
PAGES = ["index.html", *BOOKS, *(f"docs/{p.stem}.html" for p in sorted(ROOT.glob("docs/*.md")))]
BUILD = [sys.executable, ROOT / "tools" / "site" / "build.py", "--sample", "--jobs=1"]
expect.set_options(timeout=browsers.PATIENCE)


@given(st.lists(st.tuples(st.integers(2, 15), st.integers(0, 14)), min_size=1, max_size=4))
def test_a_coarse_grid_is_small_and_keeps_its_buttons_ends_and_defaults(sliders):
    controls = {f"x{i}": Control("", range(n), home % n) for i, (n, home) in enumerate(sliders)}
    controls["word"] = Control("", "abc", "b")
    grid = coarsened(Explorer(print, controls, False), set(), most=250)
    whole = prod(len(control.values) for control in controls.values())
    assert len(grid.states) == whole if whole <= 250 else 125 < len(grid.states) <= 250
    assert grid.kept[-1] == [0, 1, 2] and grid.home in grid.states
    assert [(row[0], row[-1]) for row in grid.kept[:-1]] == [(0, n - 1) for n, _ in sliders]


def test_a_coarse_grid_keeps_the_values_that_the_text_names():
    named = numbers_in(r"Try $\varepsilon = 3 \times 10^{-5}$, then 10⁻³, and 0.003.")
    widths = (1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2)
    grid = coarsened(Explorer(print, {"eps": Control("", widths, 1e-4)}, False), named, most=6)
    assert [widths[i] for i in grid.kept[0]] == [1e-6, 3e-5, 1e-4, 1e-3, 3e-3, 1e-2]
    assert numbers_in("Six functions or 8 are often enough, by (12) of chapter 05.") == {6, 8}


def test_the_site_keeps_the_slider_values_that_the_lesson_plans_name():
    controls = {"size": Control("", range(1, 13), 3), "beta": Control("", range(12), 0)}
    grid = coarsened(Explorer(print, controls, False), {2, 4, 5}, most=12, planned={6})
    assert [controls["size"].values[i] for i in grid.kept[0]] == [1, 3, 6, 12]

    planned = planned_values((ROOT / "docs" / "teaching.md").read_text(encoding="utf-8"), "07")
    assert planned >= {1, 3, 6, 0.95, 0.99}
    offered = set()
    for grids in grids_of(BOOKS["07_biasing_density.html"], planned=planned).values():
        for grid in grids:
            for control, kept in zip(grid.explorer.controls.values(), grid.kept, strict=True):
                values = {control.values[i] for i in kept}
                assert values >= planned & set(control.values)
                offered |= values
    assert offered >= {1, 3, 6, 0.95, 0.99}


@pytest.mark.parametrize(("columns", "rows"), [(1, 1), (2, 1), (3, 1), (2, 2)])
def test_a_figure_is_cut_between_its_panels(columns, rows, tmp_path):
    figure, _ = panels("A title", columns, rows)
    for ax in figure.axes:
        ax.set(xlabel="solves", ylabel="error", title="a panel")
    (tmp_path / "figure.png").write_bytes(png(figure))
    boxes = layout_of([tmp_path / "figure.png"])["panels"]
    for (left, top, width, height), ax in zip(boxes, figure.axes, strict=True):
        labelled = ax.get_tightbbox().transformed(figure.transFigure.inverted())
        assert left <= labelled.x0 + 0.005 and labelled.x1 - 0.005 <= left + width
        assert top <= 1 - labelled.y1 + 0.01 and 1 - labelled.y0 - 0.01 <= top + height


def test_an_explorer_that_cannot_be_found_is_named():
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("explore(mine)")])
    with pytest.raises(ValueError, match=r"explore\(mine\): the site needs"):
        grids_of(book)


def test_a_chapter_that_was_not_run_is_named(tmp_path):
    book = nbformat.read(chapters()[1], 4)
    for cell in book.cells:
        cell.get("outputs", []).clear()
    nbformat.write(book, tmp_path / "01.ipynb")
    with pytest.raises(ValueError, match="01.ipynb was not run"):
        check_saved(tmp_path / "01.ipynb", grids_of(book))


def test_the_fingerprint_follows_what_a_figure_can_depend_on(tmp_path):
    package = shutil.copytree(PACKAGE, tmp_path / "package")

    def matters(name, addition="x = 1"):
        before = fingerprint("cvar_tutorial.course.figures.race", package)
        with (package / name).open("a") as file:
            file.write(f"\n{addition}\n")
        return fingerprint("cvar_tutorial.course.figures.race", package) != before

    assert all(map(matters, ["risk.py", "pde/rom.py", "plotting.py", "course/figures/race.py"]))
    assert matters("course/results/data/variances.npz") and matters(
        "course/results/data/explorers/race_runs.npz"
    )
    assert not matters("course/results/data/explorers/step_runs.npz")
    assert not matters("risk.py", "# a comment") and not matters("course/widgets/picture.js")
    for name, statement in {
        "course/figures/mine.py": "def later():\n    from . import mine",
        "course/exercises/mine.py": "from ..exercises.mine import x",
        "mine.py": "from cvar_tutorial.mine import x",
    }.items():
        assert not matters(name)
        assert matters("course/figures/race.py", statement) and matters(name)


def test_frames_are_drawn_once_for_each_version_of_the_code(tmp_path):
    frames, grid = Frames(tmp_path), Grid(trial_floor, [[0, 1], [2]])
    assert frames.draw([grid], jobs=1) == 2
    frames.path(grid, (0, 2)).unlink()  # as if the build had been stopped
    assert frames.draw([grid], jobs=1) == 1
    old, frames.fingerprint = frames.folder(grid), lambda _: "changed"
    assert frames.draw([grid], jobs=1) == 2 and not old.exists()


def test_a_folder_that_is_not_a_site_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    result = subprocess.run([*BUILD, "--out", tmp_path], capture_output=True, text=True)
    assert result.returncode and "other than a built site" in result.stderr
    assert (tmp_path / "thesis.tex").read_text() == "mine"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A sampled site, or the one that SITE names."""
    if "SITE" in os.environ:
        return ROOT / os.environ["SITE"]
    out = tmp_path_factory.mktemp("www") / "some-prefix"
    subprocess.run([*BUILD, "--out", out], check=True)
    return out


class Document(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.links, self.loads, self.ids, self.alts = [], [], {""}, []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.ids.add(attributes.get("id"))
        addresses = filter(None, map(attributes.get, ("href", "src", "action")))
        (self.links if tag == "a" else self.loads).extend(addresses)
        if tag == "img":
            self.alts.append(attributes.get("alt") or "")


def test_every_picture_has_words(site):
    """Give its drawing function a docstring, or its cell a `show(figure, alt=...)`."""
    alts = [(page, alt) for page in PAGES for alt in Document(site / page).alts]
    assert len(alts) > len(BOOKS)
    assert [(page, alt) for page, alt in alts if len(alt) <= 30 or "code above" in alt] == []


def test_no_link_is_broken(site):
    documents = {path.as_uri(): Document(path) for path in site.rglob("*.html")}
    files = {path.as_uri() for path in site.rglob("*")}
    for page in [*PAGES, "search.html"]:
        document = documents[here := (site / page).as_uri()]
        inward = [link for link in document.links if not link.startswith("https://")]
        for link in inward + document.loads:
            target, anchor = urldefrag(urljoin(here, link))
            assert target.partition("?")[0] in files, (page, link)
            assert not anchor or unquote(anchor) in documents[target].ids, (page, link)

    for chapter in chapters():
        page = documents[(site / f"{chapter.stem}.html").as_uri()]
        assert f"notebooks/{chapter.name}" in page.links
        assert (site / "notebooks" / chapter.name).read_bytes() == chapter.read_bytes()


def test_a_frame_is_the_picture_that_its_settings_draw(site):
    explorer = trial_floor
    [folder] = site.glob("frames/*.trial_floor-*")
    grid = next(
        grid
        for book in BOOKS.values()
        for grids in grids_of(book, sample=len([*folder.iterdir()]) == 4).values()
        for grid in grids
        if grid.explorer is explorer
    )
    state = grid.states[1]
    figure = explorer(**explorer.values_at(state))
    drawn = Image.open(BytesIO(png(figure))).convert("RGB")
    frame = Image.open(folder / f"{grid.key(state)}.webp").convert("RGB")
    assert np.abs(np.asarray(frame, dtype=int) - np.asarray(drawn)).max() <= 4


@pytest.fixture(scope="module")
def browser():
    with browsers.chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def address(site):
    with browsers.serve(site) as address:
        yield address


@pytest.fixture(scope="module")
def phone(browser, address):
    faults, page = [], browser.new_page(viewport={"width": 390, "height": 844})
    page.set_default_timeout(browsers.PATIENCE)
    page.on("request", lambda r: r.url.startswith(address) or faults.append(r.url))
    page.on("response", lambda r: r.status < 400 or faults.append(r.url))
    page.on("pageerror", lambda error: faults.append(error))
    return page, faults


@pytest.fixture
def page(phone):
    """A phone's page, which may ask for nothing outside the site and may meet no error."""
    page, faults = phone
    faults.clear()
    yield page
    page.unroute_all()
    assert faults == []


@in_browser
@pytest.mark.parametrize("name", PAGES)
def test_page(page, address, name):
    page.goto(address + name)
    page.evaluate("window.MathJax?.startup?.promise.then(() => null)")
    cells = BOOKS[name].cells if name in BOOKS else []
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")

    folds = page.locator("article details")
    if cells:
        assert (
            folds.count() == prose.count("<details") and not page.locator("article [open]").count()
        )
    folds.evaluate_all("folds => folds.forEach(fold => fold.open = true)")
    formulas = page.locator("article .math")
    assert formulas.count() > 0 or "$" not in prose
    assert page.locator("article .math:not(:has(mjx-container)), mjx-merror").count() == 0
    assert page.locator("mjx-container [style*='color: red']").count() == 0  # an unknown macro
    unread = page.locator("article").first.evaluate(
        r"""article => {
            const copy = article.cloneNode(true);
            copy.querySelectorAll('mjx-container, code, pre').forEach(node => node.remove());
            return copy.textContent.match(/.{0,40}([$\\`]|\*\*).{0,40}/g);
        }"""
    )
    assert unread is None
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    explorers = page.locator(".cvar-explorer").all()
    calls = [calls_of(cell, "explore") for cell in cells if not is_readers_own(cell)]
    assert len(explorers) == sum(map(len, calls)) + (name == "index.html")
    if cells:
        text = page.locator("article").first.text_content()
        assert "Run All Cells" not in text and "course import check" not in text
    for explorer in explorers:
        canvas = explorer.locator("canvas[data-frame]")
        controls = explorer.locator("input[type=range], input:checked")
        assert controls.count() > 0
        for i in range(controls.count()):
            frame, words = canvas.get_attribute("data-frame"), canvas.get_attribute("aria-label")
            before = canvas.evaluate("canvas => canvas.toDataURL()")
            controls.nth(i).press("ArrowRight" if frame.split("-")[i] == "0" else "ArrowLeft")
            expect(canvas).not_to_have_attribute("data-frame", frame)
            assert canvas.evaluate("canvas => canvas.toDataURL()") != before
            assert canvas.get_attribute("aria-label") != words


def test_the_downloads_hold_the_package_and_the_chapters(site):
    [wheel] = site.glob("downloads/*.whl")
    with ZipFile(wheel) as package, ZipFile(site / "downloads" / "cvar-course.zip") as archive:
        assert "cvar_tutorial/cli.py" in package.namelist()
        for path in course_files():
            assert package.read(f"cvar_tutorial/notebooks/{path.name}") == path.read_bytes()
            assert archive.read(f"cvar-course/{path.name}") == path.read_bytes()


@in_browser
def test_the_front_page_starts_the_course_and_its_command_installs_it(page, address, tmp_path):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.goto(address + "index.html")
    expect(page.locator(".cvar-stack canvas")).to_have_count(4)
    page.locator(".cvar-install .copybtn").press("Enter")
    expect(page.locator(".cvar-install .copybtn.success")).to_be_attached()
    copied = page.evaluate("navigator.clipboard.readText()")
    [command] = [line.split() for line in copied.splitlines() if line.startswith("pip ")]
    assert command[-1].startswith(address)
    offline = ["--no-deps", "--no-index", "--disable-pip-version-check", "--target", tmp_path]
    subprocess.run([sys.executable, "-m", *command, *offline], check=True)
    assert (tmp_path / "cvar_tutorial" / "notebooks" / chapters()[0].name).exists()
    page.get_by_role("link", name="Start the course").click()
    expect(page).to_have_url(address + PAGES[1])


@in_browser
def test_a_phone_shows_both_halves_of_a_comparison_and_moves_them(page, address):
    page.goto(address + PAGES[3])
    explorer = page.locator(".cvar-explorer").first
    slider, canvas = explorer.get_by_role("slider").first, explorer.locator("canvas[data-frame]")
    frame, halves = canvas.get_attribute("data-frame"), explorer.locator(".cvar-stack canvas").all()
    assert len(halves) >= 2
    for half in halves:
        box = half.bounding_box()
        assert box["x"] >= 0 and box["x"] + box["width"] <= 390 and box["width"] > 250
    before = [half.evaluate("canvas => canvas.toDataURL()") for half in halves]
    slider.press("ArrowRight" if slider.input_value() == "0" else "ArrowLeft")
    expect(canvas).not_to_have_attribute("data-frame", frame)
    assert [half.evaluate("canvas => canvas.toDataURL()") for half in halves] != before


@in_browser
def test_a_solution_unfolds_from_the_keyboard_and_a_chapter_downloads(page, address):
    page.goto(address + PAGES[2])
    fold = page.locator("article details", has_text="Show the solution").first
    expect(fold.locator("pre").first).to_be_hidden()
    fold.locator("summary").press("Enter")
    expect(fold.locator("pre").first).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download this chapter").press("Enter")
    assert download.value.path().read_bytes() == chapters()[1].read_bytes()


@in_browser
def test_a_table_that_is_cut_off_says_so(page, address):
    page.goto(address + "docs/measurements.html")
    tables = page.locator(".pst-scrollable-table-container").all()
    hidden = [table.evaluate("box => box.scrollWidth - box.clientWidth") for table in tables]
    widest, whole = tables[np.argmax(hidden)], tables[hidden.index(0)]
    expect(widest.locator("+ p")).to_have_text("Swipe for the rest.")
    expect(widest.locator("+ p")).to_be_visible()
    expect(whole.locator("+ p")).to_be_hidden()


@in_browser
def test_search_finds_a_chapter_and_quotes_no_latex(page, address):
    page.goto(f"{address}search.html?q=Rockafellar")
    expect(page.locator("#search-results a[href^='01_']").first).to_be_visible()
    page.goto(f"{address}search.html?q=variance")
    expect(page.locator("#search-results .search-summary")).to_contain_text("finished")
    expect(page.locator("#search-results .context").nth(5)).to_be_visible()
    assert "\\" not in page.locator("#search-results").inner_text()


@in_browser
def test_a_frame_that_does_not_arrive_is_not_passed_over(page, address):
    page.goto(address + PAGES[2])
    explorer = page.locator(".cvar-explorer").last  # out of view, so it holds no other frame
    canvas, slider = explorer.locator("canvas[data-frame]"), explorer.get_by_role("slider").first
    frame = canvas.get_attribute("data-frame")
    page.route("**/frames/**", lambda route: route.abort())
    slider.press("ArrowRight" if slider.input_value() == "0" else "ArrowLeft")
    expect(explorer.get_by_role("status")).to_contain_text("out of date. It could not be loaded")
    expect(canvas).to_have_attribute("data-frame", frame)


@in_browser
def test_a_phone_can_open_the_list_of_chapters(page, address):
    page.goto(address + "index.html")
    page.locator(".primary-toggle:visible").click()
    page.locator(f".bd-sidebar-primary a[href='{PAGES[2]}']:visible").click()
    expect(page).to_have_url(address + PAGES[2])

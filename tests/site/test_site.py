"""The web site: its grids and its cache, then a sampled build in a real browser."""

import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from io import BytesIO
from math import prod
from urllib.parse import unquote, urldefrag, urljoin
from zipfile import ZipFile

import nbformat
import numpy as np
import pytest
from cells import calls_of
from fingerprint import PACKAGE, fingerprint
from frames import Frames
from grids import Grid, coarsened, grids_of, numbers_in, planned_values
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from pages import check_saved
from PIL import Image
from playwright.sync_api import expect
from site_helpers import BOOKS, PAGES, grids_in, grids_on, in_browser

from cvar_tutorial.course.chapters import chapters, course_files
from cvar_tutorial.course.figures.convergence import trial_floor
from cvar_tutorial.course.widgets.explorer import Control, Explorer
from cvar_tutorial.plotting import png

BUILD = [sys.executable, ROOT / "tools" / "site" / "build.py", "--sample", "--jobs=1"]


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


def test_an_explorer_that_a_chapter_computes_gets_frames_that_follow_the_chapter(tmp_path):
    def grid(height):
        cells = [
            f"from cvar_tutorial.course import explore, panels, show\nheight = {height}\nshow(no)",
            "def line(a=1):\n    figure, ax = panels(f'{a * height}', 1)\n    return figure",
            "explore(line, a=[1, 2, 3])",
        ]
        book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
        return grids_of(book)[2][0]

    frames = Frames(tmp_path)
    assert frames.draw([grid(5)], jobs=2) == 3 and frames.draw([grid(5)], jobs=1) == 0
    assert frames.layout(grid(5), (2,))["title"] == "15"
    assert frames.draw([grid(7)], jobs=1) == 3 and frames.layout(grid(7), (2,))["title"] == "21"


def test_a_chapter_that_was_not_run_is_named(tmp_path):
    book = nbformat.read(chapters()[1], 4)
    for cell in book.cells:
        cell.get("outputs", []).clear()
    nbformat.write(book, tmp_path / "01.ipynb")
    with pytest.raises(ValueError, match="01.ipynb was not run"):
        check_saved(tmp_path / "01.ipynb")


def test_the_fingerprint_follows_what_a_figure_can_depend_on(tmp_path):
    package = shutil.copytree(PACKAGE, tmp_path / "package")
    script = "from cvar_tutorial.course.figures.race import live_race"

    def matters(name, addition="x = 1"):
        before = fingerprint(script, package)
        with (package / name).open("a") as file:
            file.write(f"\n{addition}\n")
        return fingerprint(script, package) != before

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
    frames.paths(grid, (0, 2))[1].unlink()  # as if the build had been stopped
    assert frames.draw([grid], jobs=1) == 1
    old, frames.fingerprint = frames.folder(grid), lambda _: "changed"
    assert frames.draw([grid], jobs=1) == 2 and not old.exists()


def test_a_folder_that_is_not_a_site_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    result = subprocess.run([*BUILD, "--out", tmp_path], capture_output=True, text=True)
    assert result.returncode and "other than a built site" in result.stderr
    assert (tmp_path / "thesis.tex").read_text() == "mine"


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
    grid = next(grid for grid in grids_on(site) if grid.explorer.draw is explorer.draw)
    state = grid.states[1]
    figure = explorer(**explorer.values_at(state))
    drawn = Image.open(BytesIO(png(figure))).convert("RGB")
    frame = Image.open(folder / f"{grid.key(state)}.webp").convert("RGB")
    assert np.abs(np.asarray(frame, dtype=int) - np.asarray(drawn)).max() <= 4


def test_the_whole_site_is_under_120_megabytes(site):
    """A sampled site's pictures stand for those that it leaves out."""

    def sizes(paths):
        return [path.stat().st_size for path in paths if path.is_file()]

    total = sum(sizes(site.rglob("*"))) - sum(sizes(site.glob("frames/*/*")))
    for grid in (grid for name in BOOKS for grid in grids_in(name, sample=False)):
        sharp = set(site.glob(f"frames/{grid.name}-*/*@2.webp"))
        usual = set(site.glob(f"frames/{grid.name}-*/*")) - sharp
        total += np.mean(sizes(usual)) * len(grid.states)
        total += np.mean(sizes(sharp)) * sum(map(grid.is_sharp, grid.states))
    assert total < 120e6


@pytest.mark.parametrize("name", BOOKS)
def test_a_chapters_first_explorer_is_sharp_at_every_setting(name):
    for first in grids_in(name, sample=False)[:1]:
        assert all(map(first.is_sharp, first.states))


@in_browser
@pytest.mark.parametrize("width", [390, 1400])
def test_a_picture_at_rest_is_sharp_at_a_density_of_2(browser, address, width):
    with browser.new_page(viewport={"width": width, "height": 844}, device_scale_factor=2) as page:
        page.goto(address + "index.html")
        explorer = page.locator(".cvar-explorer")
        explorer.scroll_into_view_if_needed()
        shown = explorer.locator(".cvar-stack canvas" if width == 390 else "canvas[data-frame]")
        is_sharp = "canvas => canvas.clientWidth > 250 && canvas.width >= 2 * canvas.clientWidth"
        page.wait_for_function(is_sharp, arg=shown.first.element_handle())
        assert page.evaluate("document.documentElement.scrollWidth") <= width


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
    calls = [calls_of(cell, "explore") for cell in cells]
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
def test_a_solution_unfolds_from_the_keyboard_and_a_chapter_downloads(page, address):
    page.goto(address + PAGES[2])
    fold = page.locator("article details", has_text="Show the solution").first
    expect(fold.locator("pre").first).to_be_hidden()
    fold.locator("summary").press("Enter")
    expect(fold.locator("pre").first).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download this chapter").press("Enter")
    assert download.value.path().read_bytes() == chapters()[1].read_bytes()


def found(page, address, words):
    page.goto(f"{address}search.html?q={words}")
    expect(page.locator(".search-summary")).to_be_visible()
    return page.locator("#search-results li")


@in_browser
def test_search_matches_from_the_start_of_a_word_and_quotes_no_latex(page, address):
    results = found(page, address, "ratio").all_inner_texts()
    assert len(results) > 5 and all(re.search(r"(?i)(?<![a-z])ratio", text) for text in results)
    expect(found(page, address, "teration")).to_have_count(0)
    expect(found(page, address, "Rockafellar").locator("a[href^='01_']").first).to_be_visible()
    assert "\\" not in "".join(found(page, address, "variance").all_inner_texts())


@in_browser
@pytest.mark.parametrize("words", ["adjoint", "likelihood ratio"])
def test_a_search_result_opens_at_its_section_with_the_words_marked(page, address, words):
    found(page, address, words).locator("a[href^='0']").first.click()
    expect(page.locator("h2:target, section:target > :is(h2, h3)")).to_be_attached()
    page.wait_for_function(
        """words => {
            const [first] = CSS.highlights.get("cvar-found") ?? [];
            const box = first?.getBoundingClientRect();
            return box?.top > 0 && box.bottom < innerHeight && `${first}`.toLowerCase() == words;
        }""",
        arg=words,
    )


def test_the_glossary_links_to_sections(site):
    """`test_no_link_is_broken` finds each anchor in its page."""
    written = "".join(cell.source for cell in BOOKS["glossary.html"].cells)
    links = [link for link in Document(site / "glossary.html").links if re.match(r"\d.*#.", link)]
    assert len(links) == len(re.findall(r"\.ipynb#", written)) > 50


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

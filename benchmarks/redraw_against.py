"""Key press to picture, for this version and another, on every slider that both have.

Give it a checkout of the other version: `git worktree add ../other 55bd34b`. In JupyterLab both run
the explorers of the released 1.2 chapters. With --site, run `make site` in both checkouts first.
They take turns at each explorer, and at going first, so that other work on the machine slows both
alike. `redraw.py` says what a warm and a cold press are.
"""

import argparse
import ast
import json
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import nbformat
import numpy as np
from playwright.sync_api import Locator, Page
from redraw import LOOK, PACE, ROOT, browsers, forget, keys_from, press

CHAPTERS = sorted(ROOT.glob("tests/released/1.2/notebooks/[0-9]*.ipynb"))
Times = dict[str, list[float]]  #: for each slider, the milliseconds of its presses; the cold last


def explorer_cells() -> Iterator[tuple[str, str]]:
    """A name for each cell that ends with `explore`, and its code after its chapter's imports."""
    for chapter in CHAPTERS:
        imports: list[str] = []
        for cell in nbformat.read(chapter, 4).cells:
            if cell.cell_type == "code":
                nodes = ast.walk(ast.parse(re.sub(r"(?m)^%.*", "", cell.source)))
                imports += [
                    ast.unparse(n) for n in nodes if type(n) in (ast.Import, ast.ImportFrom)
                ]
                if call := re.search(r"(?m)^explore\(([\w.]+)", cell.source):
                    yield f"{chapter.name[:2]} {call[1]}", "\n".join([*imports, cell.source])


def time_sliders(box: Locator, way: str) -> Times:
    picture, holder = box.locator("canvas[data-frame]"), box.locator(".cvar-picture")
    picture.scroll_into_view_if_needed()
    times: Times = {}
    for axis, control in enumerate(holder.evaluate("({viewer}) => viewer.controls")):
        handle = box.locator(f"> :first-child > :nth-child({axis + 1})").get_by_role("slider")
        if not handle.count():
            continue  # a row of buttons
        *warm_keys, cold_key = keys_from(control["home"], len(control["options"]))
        presses = times[str(axis)] = []
        time.sleep(LOOK[way])
        for key in warm_keys:
            presses.append(press(handle, picture, key))
            time.sleep(PACE)
        forget(holder, way)
        presses.append(press(handle, picture, cold_key))
    return times


def time_in_lab(page: Page, code: str) -> Times:
    browsers.execute(page, f"code = {code!r}")
    browsers.command(page, "notebook:run-all-cells")
    times = time_sliders(page.locator(".cvar-explorer"), "lab")
    browsers.command(page, "notebook:clear-all-cell-outputs")
    browsers.execute(page, "pass")  # ends the drawing ahead, before the other version's turn
    return times


def on_sites(folders: dict[str, Path], done: set[str]) -> Iterator[tuple[str, dict[str, Times]]]:
    with ExitStack() as stack:
        browser, turns, homes = stack.enter_context(browsers.chromium()), [], {}
        for version, folder in folders.items():
            site = folder / "build" / "site"
            page = stack.enter_context(browsers.lab_page(browser))
            page.route("nothing", lambda _: None)  # any route turns the browser's cache off
            turns.append((version, page, stack.enter_context(browsers.serve(site))))
            homes[version] = {
                name: path.name
                for path in sorted(site.glob("[0-9]*.html"))
                for name in re.findall('data-name="(.+?)"', path.read_text(encoding="utf-8"))
            }
        for name in sorted(homes["this"].keys() & homes["other"].keys() - done):
            turns.reverse()
            times = {}
            for version, page, address in turns:
                page.goto(address + homes[version][name])
                page.evaluate("window.MathJax?.startup?.promise.then(() => null)")
                times[version] = time_sliders(page.locator(f"[data-name='{name}']").first, "site")
            yield name, times


def in_labs(folders: dict[str, Path], done: set[str]) -> Iterator[tuple[str, dict[str, Times]]]:
    with (
        tempfile.TemporaryDirectory() as home,
        browsers.lab(Path(home)) as server,
        browsers.chromium() as browser,
        browsers.lab_page(browser) as first,
        browsers.lab_page(browser) as second,
    ):
        pages = list(zip(folders, (first, second), strict=True))
        for version, page in pages:
            browsers.open_notebook(page, server, f"{version}.ipynb", ["exec(code)"])
            folder = folders[version]
            browsers.execute(page, f"import sys; sys.path.insert(0, {str(folder)!r})")
            found = browsers.execute(page, "import cvar_tutorial as ct; print(ct.__path__[0])")
            assert Path(found).parent == folder, found
        for name, code in explorer_cells():
            pages.reverse()
            if name not in done:
                yield name, {version: time_in_lab(page, code) for version, page in pages}


def table(log: dict[str, dict[str, Times]]) -> str:
    """The interval resamples whole explorers, because their presses are not independent."""
    explorers = [
        np.array([[both["other"][axis], both["this"][axis]] for axis in shared])
        for both in log.values()
        if (shared := both["other"].keys() & both["this"].keys())
    ]  # each is indexed by slider, version and press
    times = np.concatenate(explorers)
    picks = np.random.default_rng(0).integers(len(explorers), size=(2000, len(explorers)))
    lines = [f"{len(times)} sliders of {len(explorers)} explorers; milliseconds"]
    for way, presses in {"warm": slice(-1), "cold": slice(-1, None)}.items():
        for index, version in enumerate(("other", "this")):
            median, high, worst = np.percentile(times[:, index, presses], [50, 95, 100])
            lines.append(
                f"{way}, {version}: median {median:.0f}, 95% {high:.0f}, worst {worst:.0f}"
            )
        logs = [np.log(t[:, 1, presses] / t[:, 0, presses]).ravel() for t in explorers]
        ratios = [np.exp(np.concatenate([logs[i] for i in pick]).mean()) for pick in picks]
        low, high = np.percentile(ratios, [2.5, 97.5])
        ratio = np.exp(np.concatenate(logs).mean())
        lines.append(f"{way}, this / other: geometric mean {ratio:.2f} ({low:.2f} to {high:.2f})")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path, help="the folder that holds the other cvar_tutorial/")
    parser.add_argument("--log", type=Path, help="keep the samples here, and go on from them")
    parser.add_argument("--site", action="store_true", help="time the sites, not JupyterLab")
    options = parser.parse_args()
    measure = on_sites if options.site else in_labs
    log = json.loads(options.log.read_text()) if options.log and options.log.exists() else {}
    for name, times in measure({"other": options.other.resolve(), "this": ROOT}, set(log)):
        log[name] = times
        print(name, "measured", flush=True)
        if options.log:
            options.log.write_text(json.dumps(log))
    print(table(log))


if __name__ == "__main__":
    main()

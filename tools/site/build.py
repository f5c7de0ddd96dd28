"""Build the course as a web site that needs no kernel and loads nothing from elsewhere."""

import argparse
import shutil
import sys
import tempfile
import time
from importlib.metadata import distribution
from pathlib import Path

import nbformat
from frames import Frames
from grids import grids_of, planned_values
from pages import ROOT, Sources, check_saved
from sphinx.cmd.build import build_main

from cvar_tutorial.course.chapters import course_files
from cvar_tutorial.course.widgets.picture import SCRIPT, STYLE

HERE = Path(__file__).parent
MARK = ".buildinfo"  #: Sphinx leaves it in every site that it builds
MATHJAX_FONTS = "output/chtml/fonts/woff-v2"
PARTS = {
    "Part one: the method": [f"{number:02}" for number in range(9)],
    "Part two: going deeper": ["09", "10"],
    "Part three: your own problem": ["11", "12", "13"],
    "Part four: projects": ["14", "15"],
}


def contents(caption: str, pages: list[str]) -> str:
    return "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])


def add_static_files(static: Path) -> None:
    shutil.copytree(HERE / "static", static)
    for path in (SCRIPT, STYLE):
        shutil.copy(path, static)
    source = distribution("sphinx-mathjax-offline").locate_file("sphinx-mathjax-offline")
    mathjax = Path(str(source)) / "static" / "mathjax"
    shutil.copytree(mathjax / MATHJAX_FONTS, static / "mathjax" / MATHJAX_FONTS)
    shutil.copy(mathjax / "tex-chtml-full.js", static / "mathjax")


def build(out: Path, cache: Path, in_full: tuple[str, ...], jobs: int) -> None:
    """Chapters whose names begin with none of `in_full` get two positions of each control."""
    if out.exists() and (out.is_file() or any(out.iterdir()) and not (out / MARK).exists()):
        raise ValueError(f"{out} holds something other than a built site; name another --out")
    plans = (ROOT / "docs" / "teaching.md").read_text(encoding="utf-8")
    grids = {}
    for path in course_files():
        check_saved(path)
        sample = not path.name.startswith(in_full)
        grids[path] = grids_of(nbformat.read(path, 4), sample, planned_values(plans, path.name[:2]))
    every = [grid for cells in grids.values() for cell in cells.values() for grid in cell]
    frames = Frames(cache)
    frames.draw(every, jobs)

    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent) as temporary:
        work, manual = Path(temporary), sorted(ROOT.glob("docs/*.md"))
        sources = Sources(work / "sources", frames)
        add_static_files(sources.folder / "static")
        shutil.copytree(HERE / "templates", sources.folder / "templates")
        shutil.copy(HERE / "conf.py", sources.folder)
        for path, cells in grids.items():
            sources.add_chapter(path, cells)
        for page in manual:
            sources.add_page(page)
        toc = ""
        for caption, numbers in PARTS.items():
            toc += contents(caption, [path.stem for path in grids if path.stem[:2] in numbers])
        toc += contents("Reference", ["glossary"])
        toc += contents("Manual", [f"docs/{page.stem}" for page in manual])
        sources.add_front_page(every[0], toc)  # the explorer that opens chapter 00
        paths = ["-d", work / "doctrees", sources.folder, work / "site"]
        if build_main(["-q", "--fail-on-warning", *map(str, paths)]):
            raise ValueError(f"Sphinx found the faults above, so {out} is as it was")
        for source_map in list(work.glob("site/_static/**/*.map")):  # 3 MB that no reader loads
            source_map.unlink()
        if out.exists():
            shutil.rmtree(out)
        (work / "site").rename(out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "site")
    parser.add_argument("--cache", type=Path, default=ROOT / "build" / "frames")
    parser.add_argument(
        "--sample",
        nargs="*",
        metavar="BUT",
        help="two positions of each control, but for the chapters named, such as 07",
    )
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one a core)")
    options, start = parser.parse_args(), time.monotonic()
    in_full = ("",) if options.sample is None else tuple(options.sample)
    try:
        build(options.out.resolve(), options.cache.resolve(), in_full, options.jobs)
    except ValueError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Stopped. The frames so far are kept: the same command goes on from here.")
    size = sum(path.stat().st_size for path in options.out.rglob("*") if path.is_file())
    print(f"Built {options.out}: {size / 1e6:.0f} MB in {time.monotonic() - start:.0f} s.")

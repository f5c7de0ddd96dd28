"""From the repository's notebooks and manual to the sources that Sphinx reads."""

import ast
import json
import os
import re
import shutil
from base64 import b64decode
from hashlib import sha256
from html import escape
from pathlib import Path
from typing import Any

import nbformat
from downloads import ARCHIVE, write_downloads
from frames import Frames
from grids import Grid, calls_of, is_readers_own, is_set_up, look_up
from panels import layout_of
from PIL import Image

from cvar_tutorial.course.chapters import chapters
from cvar_tutorial.course.exercises.checking import UNANSWERED
from cvar_tutorial.plotting import summary_of

ROOT = Path(__file__).resolve().parents[2]
CODE = r"(?ms:^ *```.*?^ *```)|`[^`\n]+`|\$\$[^$]+\$\$|\$[^$\n]+\$"  #: where nothing is rewritten
NOTE = """<p class="cvar-download"><a href="notebooks/{name}" download>Download this chapter</a>
to run its code and have your answers checked. The sliders work here as they are.</p>"""
OWN_SLIDERS = '<p class="cvar-download">To move these sliders, run the chapter in JupyterLab.</p>'
ONLY_IN_JUPYTER = "Run All Cells"  #: a paragraph with these words is left out


class Sources:
    """Sphinx's source folder. What lies in its `extra` folder goes to the site unchanged."""

    def __init__(self, folder: Path, frames: Frames) -> None:
        self.folder, self.extra, self.frames = folder, folder / "extra", frames

    def place(self, path: Path) -> Path:
        """Where a file of the repository goes. The front page takes the README's place."""
        name = path.relative_to(ROOT)
        if name == Path("README.md"):
            return self.folder / "index.md"
        return self.folder / (name.name if path.suffix == ".ipynb" else name)

    def markdown(self, text: str, page: Path) -> str:
        """Mend links for the new places, and let Markdown be read inside folded notes."""

        def rewrite(match: re.Match[str]) -> str:
            if tag := match["fold"]:
                return f"{tag}\n\n" if tag == "<summary>" else f"\n\n{tag}\n\n"
            if not match["link"]:
                return match[0]
            target = (page.parent / match["link"]).resolve()
            if not target.is_file():
                raise ValueError(f"{page.name} links to {match['link']}, which is not a file")
            if target.suffix not in (".md", ".ipynb"):
                _copy(target, self.place(target))
            return (
                "](" + Path(os.path.relpath(self.place(target), self.place(page).parent)).as_posix()
            )

        link, fold = r"\]\((?!\w+:)(?P<link>[^)#\s]+)", r"(?P<fold></?summary>|</details>)"
        return re.sub(f"{CODE}|{link}|{fold}", rewrite, text)

    def add_page(self, page: Path) -> None:
        text = self.markdown(page.read_text(encoding="utf-8"), page)
        self.place(page).parent.mkdir(parents=True, exist_ok=True)
        self.place(page).write_text(text, encoding="utf-8")

    def add_front_page(self, grid: Grid, contents: str) -> None:
        text = Path(__file__).with_name("front.md").read_text(encoding="utf-8")
        text = text.replace("WHEEL", write_downloads(ROOT, self.extra / "downloads"))
        text = text.replace("ARCHIVE", ARCHIVE).replace("EXPLORER", self.explorer(grid))
        (self.folder / "index.md").write_text(text + contents, encoding="utf-8")

    def add_chapter(self, path: Path, grids: dict[int, list[Grid]]) -> None:
        _copy(path, self.extra / "notebooks" / path.name)
        book = nbformat.read(path, 4)
        for i, cell in enumerate(book.cells):
            if cell.cell_type == "markdown":
                kept = [part for part in cell.source.split("\n\n") if ONLY_IN_JUPYTER not in part]
                cell.source = self.markdown("\n\n".join(kept), path)
                continue
            if is_set_up(cell):
                cell.metadata.tags = ["remove-cell"]
            elif re.fullmatch(r"explore\([\w.]+\)", cell.source.strip()):
                cell.metadata.tags = ["remove-input"]
            self.replace_outputs(cell, grids.get(i, []), book, path)

        if path in chapters():
            title, _, rest = book.cells[0].source.partition("\n")
            book.cells[0].source = f"{title}\n\n{NOTE.format(name=path.name)}\n\n{rest}"
        nbformat.write(book, self.place(path))

    def replace_outputs(self, cell: Any, grids: list[Grid], book: Any, path: Path) -> None:
        """Pictures become files, and explorers get their frames. No exercise is checked here."""
        explorers, shown = iter(grids), iter(calls_of(cell, "show"))
        cell.outputs = [output for output in cell.outputs if not _is_for_jupyter(output)]
        for output in cell.outputs:
            data = output.get("data", {})
            if grids and _is_explorer(output):
                output.data = {"text/html": self.explorer(next(explorers))}
            elif "image/png" in data:
                call = next(shown, None)
                about = output.metadata.get("image/png", {})
                alt = about.get("alt") or _summary(book, call)
                html = self.still(b64decode(data["image/png"]), alt, about.get("width"))
                output.data = {"text/html": html + OWN_SLIDERS if _is_explorer(output) else html}
            elif "text/markdown" in data:
                data["text/markdown"] = self.markdown(data["text/markdown"], path)

    def still(self, image: bytes, alt: str, width: int | None) -> str:
        name = f"pictures/{sha256(image).hexdigest()[:12]}.png"
        (self.extra / "pictures").mkdir(parents=True, exist_ok=True)
        (self.extra / name).write_bytes(image)
        layout = escape(json.dumps(layout_of([self.extra / name])))
        tag = self.image(name, alt, width)
        return f'<div class="cvar-figure" data-layout="{layout}">{tag}</div>'

    def image(self, name: str, alt: str, width: int | None = None) -> str:
        """A sharp picture has more pixels than the `width` at which it is shown."""
        with Image.open(self.extra / name) as image:
            width = width or image.width
            size = f'width="{width}" height="{round(image.height * width / image.width)}"'
        return f'<img src="{name}" alt="{escape(alt)}" {size} loading="lazy">'

    def explorer(self, grid: Grid) -> str:
        """A still picture, and what site.js needs to give it controls."""
        # The address changes with the frames, so that no browser shows one that it kept.
        mark = sha256(f"{self.frames.folder(grid).name}{grid.kept}".encode()).hexdigest()[:8]
        folder = f"frames/{grid.name}-{mark}"
        for state in grid.states:
            _copy(self.frames.path(grid, state), self.extra / folder / f"{grid.key(state)}.webp")
        controls = [
            dict(
                label=control.label,
                options=[control.labels[i] for i in kept],
                home=kept.index(home),
                buttons=isinstance(control.default, str),
            )
            for control, kept, home in zip(
                grid.explorer.controls.values(), grid.kept, grid.home, strict=True
            )
        ]
        alt = grid.explorer.describe()
        titles = {grid.key(state): self.frames.title(grid, state) for state in grid.states}
        facts = dict(controls=controls, alt=alt, folder=folder, titles=titles)
        about = escape(json.dumps(facts, ensure_ascii=False))
        still = self.image(f"{folder}/{grid.key(grid.home)}.webp", alt)
        layout = escape(json.dumps(layout_of([self.frames.path(grid, s) for s in grid.states])))
        return (
            f'<div class="cvar-explorer cvar-figure" data-name="{grid.name}" data-about="{about}" '
            f'data-layout="{layout}">{still}</div>'
        )


def check_saved(path: Path, grids: dict[int, list[Grid]]) -> None:
    """An explorer goes where its picture was saved. Ask before the frames are drawn."""
    for i, cell in enumerate(nbformat.read(path, 4).cells):
        if is_readers_own(cell):
            continue
        if sum(map(_is_explorer, cell.get("outputs", []))) != len(grids.get(i, [])):
            raise ValueError(f"{path.name} was not run since its explorers changed: make notebooks")


def _is_for_jupyter(output: Any) -> bool:
    """The message of an exercise's empty stub, or the note above an explorer's still picture."""
    html = output.get("data", {}).get("text/html", "")
    return output.get("text") == f"{UNANSWERED}\n" or "cvar-note" in html


def _is_explorer(output: Any) -> bool:
    return output.get("data", {}).get("text/plain", "").startswith("<explorer")


def _summary(book: Any, call: ast.Call | None) -> str:
    """For a picture saved with no alternative: the docstring of the function that drew it."""
    figure = call.args[0] if call else None
    summary = summary_of(look_up(book, figure.func)) if isinstance(figure, ast.Call) else ""
    return summary or "The figure that the code above draws."


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)

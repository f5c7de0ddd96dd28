"""From the repository's notebooks and manual to the sources that Sphinx reads."""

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
from cells import calls_of, is_set_up
from downloads import ARCHIVE, write_downloads
from frames import Frames
from grids import Grid
from PIL import Image

from cvar_tutorial.course.chapters import chapters
from cvar_tutorial.course.exercises.checking import UNANSWERED
from cvar_tutorial.course.widgets.panel_boxes import outermost

ROOT = Path(__file__).resolve().parents[2]
CODE = r"(?ms:^ *```.*?^ *```)|`[^`\n]+`|\$\$[^$]+\$\$|\$[^$\n]+\$"  #: where nothing is rewritten
NOTE = """<p class="cvar-download"><a href="notebooks/{name}" download>Download this chapter</a>
to run its code and have your answers checked. The sliders work here as they are.</p>"""
NO_WORDS = "The figure that the code above draws."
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
            if match["link"] is None:
                return match[0]
            # JupyterLab keeps a heading's capitals and punctuation in its anchor. MyST drops them.
            anchor = re.sub(r"[^\w#-]", "", match["anchor"].lower())
            if not match["link"]:
                return f"]({anchor}"
            target = (page.parent / match["link"]).resolve()
            if not target.is_file():
                raise ValueError(f"{page.name} links to {match['link']}, which is not a file")
            if target.suffix not in (".md", ".ipynb"):
                _copy(target, self.place(target))
            relative = Path(os.path.relpath(self.place(target), self.place(page).parent))
            return f"]({relative.as_posix()}{anchor}"

        link = r"\]\((?!\w+:)(?P<link>[^)#\s]*)(?P<anchor>[^)\s]*)"
        fold = r"(?P<fold></?summary>|</details>)"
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
            self.replace_outputs(cell, grids.get(i, []), path)

        if path in chapters():
            title, _, rest = book.cells[0].source.partition("\n")
            book.cells[0].source = f"{title}\n\n{NOTE.format(name=path.name)}\n\n{rest}"
        nbformat.write(book, self.place(path))

    def replace_outputs(self, cell: Any, grids: list[Grid], path: Path) -> None:
        """Pictures become files, and explorers get their frames. No exercise is checked here."""
        explorers = iter(grids)
        cell.outputs = [output for output in cell.outputs if not _is_for_jupyter(output)]
        for output in cell.outputs:
            data = output.get("data", {})
            if _is_explorer(output):
                output.data = {"text/html": self.explorer(next(explorers))}
            elif "image/png" in data:
                html = self.still(b64decode(data["image/png"]), output.metadata)
                output.data = {"text/html": html}
            elif "text/markdown" in data:
                data["text/markdown"] = self.markdown(data["text/markdown"], path)

    def still(self, image: bytes, metadata: dict[str, Any]) -> str:
        name = f"pictures/{sha256(image).hexdigest()[:12]}.png"
        (self.extra / "pictures").mkdir(parents=True, exist_ok=True)
        (self.extra / name).write_bytes(image)
        about = metadata.get("image/png", {})
        tag = self.image(name, about.get("alt", NO_WORDS), about.get("width"))
        layout = escape(metadata.get("layout", '{"title": "", "panels": []}'))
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
            for scale, path in self.frames.paths(grid, state).items():
                key = grid.key(state) if scale == 1 else f"{grid.key(state)}@{scale}"
                _copy(path, self.extra / folder / f"{key}.webp")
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
        layouts = {grid.key(state): self.frames.layout(grid, state) for state in grid.states}
        titles = {key: layout["title"] for key, layout in layouts.items()}
        sharp = [grid.key(state) for state in grid.states if grid.is_sharp(state)]
        facts = dict(controls=controls, alt=alt, folder=folder, titles=titles, sharp=sharp)
        about = escape(json.dumps(facts, ensure_ascii=False))
        still = self.image(f"{folder}/{grid.key(grid.home)}.webp", alt)
        layout = escape(json.dumps({"panels": _panels_of_all(list(layouts.values()))}))
        return (
            f'<div class="cvar-explorer cvar-figure" data-name="{grid.name}" data-about="{about}" '
            f'data-layout="{layout}">{still}</div>'
        )


def check_saved(path: Path) -> None:
    """An explorer goes where its picture was saved. Ask before the frames are drawn."""
    for cell in nbformat.read(path, 4).cells:
        if sum(map(_is_explorer, cell.get("outputs", []))) != len(calls_of(cell, "explore")):
            raise ValueError(f"{path.name} was not run since its explorers changed: make notebooks")


def _panels_of_all(layouts: list[dict[str, Any]]) -> list[Any]:
    """Boxes that hold each panel at every setting, so that it stays still under a slider."""
    if len({len(layout["panels"]) for layout in layouts}) > 1:
        return []
    by_panel = zip(*(layout["panels"] for layout in layouts), strict=True)
    return [outermost(tuple(box) for boxes in panel for box in boxes) for panel in by_panel]


def _is_for_jupyter(output: Any) -> bool:
    """The message of an exercise's empty stub, or the note above an explorer's still picture."""
    html = output.get("data", {}).get("text/html", "")
    return output.get("text") == f"{UNANSWERED}\n" or "cvar-note" in html


def _is_explorer(output: Any) -> bool:
    return output.get("data", {}).get("text/plain", "").startswith("<explorer")


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)

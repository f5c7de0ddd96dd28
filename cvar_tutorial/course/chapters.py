"""Getting the chapters to the reader, and keeping them readable once saved."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

from ..study.store import write_file
from .editions import Notebook, exercises_checked, exercises_of_edition, newer_edition

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
SOLUTION_TITLE = "<summary>Show the solution</summary>"
SOLUTION = re.compile(rf"<details>\s*{SOLUTION_TITLE}.*?</details>\s*", re.DOTALL)

# A wheel carries the chapters inside the package; in a checkout they lie beside it.
NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
if not NOTEBOOKS.is_dir():
    NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def chapters() -> list[Path]:
    return sorted(NOTEBOOKS.glob("[0-9][0-9]_*.ipynb"))


def course_files() -> list[Path]:
    """The chapters, and the glossary that they link to."""
    return chapters() + list(NOTEBOOKS.glob("glossary.ipynb"))


def posed_exercises() -> set[str]:
    """The numbers of the exercises in the present editions."""
    return {n for path in chapters() for n in exercises_checked(json.loads(path.read_bytes()))}


def exercises_posed(chapter: int, copy: Notebook | None = None) -> dict[str, str]:
    """Each exercise with its function's name, in the present edition or in that of `copy`."""
    paths = [path for path in chapters() if int(path.name[:2]) == chapter]
    return exercises_of_edition(paths[0], copy) if paths else {}


def without_solutions(chapter: bytes) -> bytes:
    """The notebook with its folded solutions removed. The hints stay."""
    notebook = json.loads(chapter)
    cells = []
    for cell in notebook["cells"]:
        source, removed = SOLUTION.subn("", "".join(cell["source"]))
        if not removed:
            cells.append(cell)
        elif source.strip():
            cells.append(cell | {"source": source.strip().splitlines(keepends=True)})
    text = json.dumps(notebook | {"cells": cells}, indent=1, ensure_ascii=False)
    return f"{text}\n".encode()


def _write_chapter(chapter: Path, target: Path, solutions: bool) -> None:
    content = chapter.read_bytes()
    write_file(target, content if solutions else without_solutions(content))


def copy_course(folder: Path, *, solutions: bool = True) -> tuple[int, int]:
    """Write the files that the folder lacks. Returns how many chapters were copied, and kept."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the course needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    missing = [path for path in course_files() if not os.path.lexists(folder / path.name)]
    for path in missing:
        _write_chapter(path, folder / path.name, solutions)
    copied = len(set(missing) & set(chapters()))
    return copied, len(chapters()) - copied


def holding_solutions(folder: Path) -> list[Path]:
    """The notebooks under the folder that have a folded solution, hidden checkpoints too."""
    notebooks = sorted(path for path in folder.rglob("*.ipynb") if path.is_file())
    return [path for path in notebooks if SOLUTION_TITLE.encode() in path.read_bytes()]


def new_editions(folder: Path) -> dict[Path, Path]:
    """The chapters that the folder has only in an earlier edition, each with a name to take."""
    names = {
        chapter: folder / f"{chapter.stem}.edition{edition}.ipynb"
        for chapter in course_files()
        if (edition := newer_edition(chapter, folder / chapter.name))
    }
    return {chapter: name for chapter, name in names.items() if not os.path.lexists(name)}


def offer_new_editions(folder: Path, *, write: bool, solutions: bool = True) -> str:
    """Write the new editions beside the reader's own, or not, and say so."""
    new = new_editions(folder)
    if not new:
        return "No chapter here needs a newer edition.\n" if write else ""
    if write:
        for chapter, name in new.items():
            _write_chapter(chapter, name, solutions)
        return "New editions, beside your own:\n" + "".join(f"  {p.name}\n" for p in new.values())
    quote = shlex.quote if os.name == "posix" else '"{}"'.format
    flags = "--new-editions" if solutions else "--new-editions --no-solutions"
    return (
        "These chapters have a newer edition. Your copies still work, and are left as they are.\n"
        + "".join(f"  {chapter.name}\n" for chapter in new)
        + "To get the new editions beside your own, run:\n"
        + f"  cvar-tutorial copy {flags} {quote(str(folder.absolute()))}\n"
    )


def open_lab(folder: Path, options: list[str]) -> int:
    """Start JupyterLab on the first chapter, with its own defaults for address and token."""
    command = [
        sys.executable,
        *("-m", "jupyterlab"),
        f"--LabApp.default_url=/lab/tree/{chapters()[0].name}",
        *options,
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as in most containers
        command.append("--allow-root")
    os.chdir(folder)
    if os.name == "posix":  # become the server, so that Ctrl-C and signals reach it directly
        os.execv(sys.executable, command)
    return subprocess.call(command)


def before_save(model: dict[str, Any], **_: Any) -> None:
    """A save hook that a server's settings may still name. No present chapter needs it."""
    if model["type"] == "notebook":
        drop_widget_views(model["content"])


def drop_widget_views(notebook: dict[str, Any]) -> None:
    """A saved widget reopens as an error. Without it, the picture saved beside it shows."""
    for cell in notebook["cells"]:
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                output["data"].pop(WIDGET_VIEW, None)

"""Finding each student's notebooks, and running them on a copy of the student's folder."""

import os
import re
import shutil
import tempfile
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

from ..chapters import course_files
from ..exercises import EXERCISES, LOG_VARIABLE
from .kernel import KernelLost, code_cells, kernel_in

MAX_NOTES = 3  #: for one notebook; later errors are mostly caused by the first ones
NOTE_LENGTH = 160  #: characters; an error message can hold a whole array


@dataclass
class Marks:
    """What the notebooks of one student gave."""

    student: str
    checked: set[str] = field(default_factory=set)  #: the exercises whose check ran
    passed: set[str] = field(default_factory=set)  #: those whose check passed at least once
    notes: list[str] = field(default_factory=list)


def is_hidden(name: str) -> bool:
    """Checkpoints, virtual environments and what archivers add are nobody's work."""
    return name.startswith(".") or name in ("__MACOSX", "__pycache__")


def is_notebook(path: Path) -> bool:
    return path.suffix.lower() == ".ipynb"


def files_under(folder: Path) -> list[Path]:
    """The files that are not hidden, relative to the folder."""
    found = []
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not is_hidden(name)]
        found += [Path(parent, name).relative_to(folder) for name in files if not is_hidden(name)]
    return sorted(found)


def mark_student(folder: Path, seconds: float) -> Marks:
    """Run every notebook under the folder, and allow each cell this many seconds."""
    marks = Marks(folder.name)
    notebooks = [name for name in files_under(folder) if is_notebook(name)]
    if not notebooks:
        marks.notes.append("the folder has no .ipynb file")
    for name in notebooks:
        try:
            notes = _mark_notebook(folder, name, seconds, marks)
        except (ValueError, OSError, KernelLost) as error:
            notes = [f"not run: {error}"]
        marks.notes += [f"{name}: {note}" for note in notes]
    return marks


def _mark_notebook(folder: Path, name: Path, seconds: float, marks: Marks) -> list[str]:
    """Add the notebook's checks to `marks`. Returns notes on what was unusual."""
    cells = code_cells(folder / name)
    known_name = re.sub(r"\.edition\d+", "", name.name) in [path.name for path in course_files()]
    if not any(re.search(r"\bcheck\b", source) for source in cells.values()):
        return [] if known_name else ["not run: it is not a chapter, and it checks no exercise"]
    notes = [] if known_name else ["no chapter has this name; it was run, and its checks count"]

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        copy, log = Path(temporary, "copy"), Path(temporary, "checks.txt")
        _copy_files(folder, copy)
        log.touch()
        notes += _run_cells(cells, copy / name.parent, log, seconds)
        for line in log.read_text(encoding="utf-8").splitlines():
            exercise, _, outcome = line.partition(" ")
            if exercise in EXERCISES:
                marks.checked.add(exercise)
                if outcome == "passed":
                    marks.passed.add(exercise)
    return notes


def _copy_files(folder: Path, copy: Path) -> None:
    """Links become real files, so that writing to the copy cannot reach the original."""
    for name in files_under(folder):
        if (folder / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(folder / name, copy / name)


def _run_cells(cells: dict[int, str], folder: Path, log: Path, seconds: float) -> list[str]:
    """Go on after an error, since the later exercises may still be right."""
    errors: list[str] = []
    ending: list[str] = []
    with kernel_in(folder, {LOG_VARIABLE: str(log)}) as kernel:
        for place, source in cells.items():
            try:
                if error := kernel.run(source, seconds):
                    errors.append(textwrap.shorten(f"cell {place} {error}", NOTE_LENGTH))
            except KernelLost as cause:
                ending.append(f"cell {place} {cause}; the later cells were not run")
                break
    if len(errors) > MAX_NOTES:
        errors[MAX_NOTES:] = [f"{len(errors) - MAX_NOTES} more cells failed"]
    return errors + ending

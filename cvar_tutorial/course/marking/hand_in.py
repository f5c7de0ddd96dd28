"""Marking the files of one student. Nothing here depends on another student."""

import json
import re
import shutil
import tempfile
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

from ..chapters import chapters, exercises_posed
from ..editions import Notebook, exercises_checked
from ..exercises import EXERCISES, LOG_VARIABLE, Outcome
from .files import Files, Unpacker, files_under, read_text
from .kernel import KernelLost, kernel_in

MAX_NOTES = 3  #: for one notebook; later errors are mostly caused by the first ones
NOTE_LENGTH = 160  #: characters; an error message can hold a whole array
MAX_NAMES = 100  #: of other files in one note, which must fit in a cell of a spreadsheet
#: A magic or a shell command that changes the installed packages, with its continuation lines.
INSTALL = re.compile(
    r"^([ \t]*)(?:[%!].*)?(?:pip3?|conda|mamba|uv) +(?:-\S+ +)*"
    r"(?:install|uninstall|add|remove|update)\b(?:.*\\\n)*.*",
    re.MULTILINE,
)
NO_PIP = {"PIP_DRY_RUN": "1", "PIP_NO_INDEX": "1"}  #: for a pip that Python code starts


@dataclass
class Marks:
    """What the files of one student gave."""

    outcomes: dict[str, Outcome] = field(default_factory=dict)  #: of the exercises that count
    notes: list[str] = field(default_factory=list)


def chapter_of(exercise: str) -> int:
    return int(exercise.partition(".")[0])


def mark_hand_in(files: Files, counted: set[int], seconds: float) -> Marks:
    """Mark the `counted` chapters, or if there are none, those that were handed in."""
    marks = Marks()
    results: dict[Path, dict[str, Outcome]] = {}
    others: list[str] = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        files, waiting, unpacker = dict(files), list(files), Unpacker(Path(temporary))
        for name in waiting:
            try:
                if name.suffix.lower() == ".zip":
                    inner = files_under(unpacker.unpack(files[name]), Path(f"{name} (unpacked)"))
                    if not inner:
                        raise ValueError("it is empty")
                    files |= inner
                    waiting += inner
                elif not _is_notebook(name, files[name]):
                    others.append(str(name))
                else:
                    result = _mark_notebook(files, name, counted, seconds)
                    results[name] = result.outcomes
                    marks.notes += [f"{name}: {note}" for note in result.notes]
            except (ValueError, OSError, KernelLost) as error:
                marks.notes.append(f"{name}: not run: {error}")
    if len(others) > MAX_NAMES:
        others[MAX_NAMES:] = [f"and {len(others) - MAX_NAMES} more"]
    if others:
        marks.notes.append(f"not notebooks, so not marked: {', '.join(others)}")
    if not files:
        marks.notes.append("the folder has no .ipynb file")
    handed_in = {chapter_of(number) for outcomes in results.values() for number in outcomes}
    for chapter in sorted(counted or handed_in):
        _add_chapter(marks, chapter, results)
    return marks


def _add_chapter(marks: Marks, chapter: int, results: dict[Path, dict[str, Outcome]]) -> None:
    """Of several copies, the best says which exercises count, and a pass in any copy counts."""
    copies = {}
    for name, outcomes in results.items():
        if own := {n: outcome for n, outcome in outcomes.items() if chapter_of(n) == chapter}:
            copies[str(name)] = own
    if not copies:
        marks.notes.append(f"no notebook of chapter {chapter:02} was found")
        marks.outcomes |= dict.fromkeys(exercises_posed(chapter), Outcome.UNCHECKED)
        return
    if len(copies) > 1:
        marks.notes.append(f"a pass in any of these copies counts: {', '.join(copies)}")
    marks.outcomes |= max(copies.values(), key=lambda own: list(own.values()).count(Outcome.PASSED))
    for own in copies.values():
        marks.outcomes |= {n: outcome for n, outcome in own.items() if outcome is Outcome.PASSED}


def _is_notebook(name: Path, path: Path) -> bool:
    """Browsers and mail programs change the ending of a file's name."""
    if name.suffix.lower() in (".json", ".txt", ""):
        return '"cell_type"' in read_text(path)
    return name.suffix.lower() == ".ipynb"


def _read_notebook(path: Path) -> tuple[Notebook, dict[str, str]]:
    """The notebook, and the source of each code cell under a name such as "cell 3"."""
    try:
        notebook = json.loads(read_text(path))
        sources = [re.sub(r"\r\n?", "\n", "".join(cell["source"])) for cell in notebook["cells"]]
        return notebook, {
            f"cell {place + 1}": source
            for place, source in enumerate(sources)
            if notebook["cells"][place]["cell_type"] == "code"
        }
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise ValueError(f"it is not a valid notebook ({type(error).__name__}: {error})") from None


def _mark_notebook(files: Files, name: Path, counted: set[int], seconds: float) -> Marks:
    notebook, cells = _read_notebook(files[name])
    named = {int(path.name[:2]) for path in chapters() if path.stem in name.name}
    checked = {n: answer for n, answer in exercises_checked(notebook).items() if n in EXERCISES}
    held = named | set(map(chapter_of, checked))
    if counted and held and not held & counted:
        raise ValueError("its chapter does not count")
    posed = {n: answer for c in held for n, answer in exercises_posed(c, notebook).items()}
    if not (posed or checked or any(re.search(r"\bcheck\(", cell) for cell in cells.values())):
        raise ValueError("it has no exercise")

    notes = [] if named else ["no chapter has this name; it was run, and its checks count"]
    answers = list(dict.fromkeys([*checked.items(), *posed.items()]))
    posed |= checked
    if posed.keys() != {number for chapter in held for number in exercises_posed(chapter)}:
        notes.append(f"it is an earlier edition, with the exercises {', '.join(posed)}")
    for place, source in cells.items():
        cells[place], installs = INSTALL.subn(r"\1pass", source)
        if installs:
            notes.append(f"{place} would change the installed packages; that line was left out")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        copy, log = Path(temporary, "copy"), Path(temporary, "checks.txt")
        for other, path in files.items():
            if path.is_file():  # a link becomes a file, so that no write reaches the original
                (copy / other).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copy / other)
        log.touch()
        notes += _run(cells, answers, copy / name.parent, log, seconds)
        outcomes = _read_log(log)
    for chapter in set(map(chapter_of, outcomes)) - held:
        posed |= exercises_posed(chapter, notebook)
    return Marks(dict.fromkeys(posed, Outcome.UNCHECKED) | outcomes, notes)


def _read_log(log: Path) -> dict[str, Outcome]:
    """The best outcome of each exercise that was checked."""
    lines = log.read_text(encoding="utf-8").splitlines()
    return {n: best for best in Outcome for n in EXERCISES if f"{n} {best}" in lines}


def _run(
    cells: dict[str, str], answers: list[tuple[str, str]], folder: Path, log: Path, seconds: float
) -> list[str]:
    """Run all cells, also after an error. Then check each answer that has not passed yet."""
    errors: list[str] = []
    ending: list[str] = []
    with kernel_in(folder, NO_PIP | {LOG_VARIABLE: str(log)}) as kernel:
        try:
            for place, source in cells.items():
                if error := kernel.run(source, seconds):
                    errors.append(textwrap.shorten(f"{place} {error}", NOTE_LENGTH))
            for number, function in answers:
                place = f"the last check of {number}"
                source = (
                    "from cvar_tutorial.course import check\n"
                    f"if callable(globals().get({function!r})): check({number!r}, {function})"
                )
                is_open = _read_log(log).get(number) is not Outcome.PASSED
                if is_open and (error := kernel.run(source, seconds)):
                    errors.append(textwrap.shorten(f"{place} {error}", NOTE_LENGTH))
        except KernelLost as cause:
            ending.append(f"{place} {cause}; the later cells were not run")
    if len(errors) > MAX_NOTES:
        errors[MAX_NOTES:] = [f"{len(errors) - MAX_NOTES} more cells failed"]
    return errors + ending

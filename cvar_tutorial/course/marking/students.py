"""Who handed in which file: by its folder, or by the name that Moodle or Canvas gave it."""

import re
import unicodedata
from pathlib import Path
from zipfile import ZipFile

from .files import UNREADABLE, Files, Unpacker, files_under, is_hidden

#: A folder "Ada Byron_12_assignsubmission_file", or that as the start of a file's name.
MOODLE = re.compile(r"(.+?)_assignsubmission_[a-z]+_?(.*)")
#: A file "byronada_LATE_12_3456_name": user, upload, name. With three digits in the number of the
#: upload, a date such as "ada_2026_10_05" does not match. Typed text has no such number.
CANVAS = re.compile(r"(anon_[^\W_]+|[^\s.]+?_\d+)_(?:[1-9]\d\d+_|(?=(?:text|link)\.html$))(.+)")


def student_name(folder: str) -> str:
    """The same for all of a student's folders, however the system stores an accent."""
    return unicodedata.normalize("NFC", MOODLE.sub(r"\1", folder))


def _owner(name: Path) -> tuple[str, Path] | None:
    """The student that an export names in this path, and the path without that addition."""
    for depth, part in enumerate(name.parts):
        if match := MOODLE.fullmatch(part):
            return student_name(part), Path(*name.parts[:depth], match[2], *name.parts[depth + 1 :])
    on_time = re.sub(r"(^|_)LATE_(?=\d|anon_)", r"\1", student_name(name.name), count=1, flags=re.I)
    match = CANVAS.fullmatch(on_time)
    return (match[1], name.parent / match[2]) if match else None


def _is_zipped_export(path: Path) -> bool:
    try:
        with ZipFile(path) as archive:
            return any(_owner(Path(member)) for member in archive.namelist())
    except UNREADABLE:
        return False


def _is_export(files: Files, is_alone: bool) -> bool:
    """Canvas's names of only one student can also lie in a folder made for that student."""
    students = {owner[0] for owner in map(_owner, files) if owner}
    return len(students) > (0 if is_alone else 1) or any(MOODLE.match(str(name)) for name in files)


def _may_be_a_group(files: Files) -> bool:
    """It has no notebook of its own, and two of its subfolders have one of the same name."""
    notebooks = [name for name in files if name.suffix == ".ipynb"]
    places = {(name.parts[1], name.name) for name in notebooks}
    repeats = len(places) > len({name.name for name in notebooks})
    return repeats and all(len(name.parts) > 2 for name in notebooks)


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not is_hidden(path.name))


def find_students(source: Path, temporary: Path) -> tuple[dict[str, Files], Files]:
    """The files of each student in a folder or an archive, and those of no certain student."""
    unpacker = Unpacker(temporary)
    entries = _entries(source if source.is_dir() else unpacker.unpack(source))
    folders = [entry for entry in entries if entry.is_dir()]
    if source.is_file() and len(entries) == len(folders) == 1:
        inner = _entries(folders[0])
        if not MOODLE.match(folders[0].name) and all(path.suffix != ".ipynb" for path in inner):
            entries = inner  # the folder of the class itself was zipped

    students: dict[str, Files] = {}
    unclear: Files = {}
    for entry in entries:
        files = files_under(entry, Path(entry.name))
        for name, path in list(files.items()):
            if name.suffix.lower() == ".zip" and not _owner(name) and _is_zipped_export(path):
                files |= files_under(unpacker.unpack(files.pop(name)), name)
        if entry.is_file() or _is_export(files, folders == [entry]):
            for name, path in files.items():
                if owner := _owner(name):
                    own = students.setdefault(owner[0], {})
                    own[name if owner[1] in own else owner[1]] = path
                else:
                    unclear[name] = path
        elif _may_be_a_group(files):
            unclear |= files
        else:
            students.setdefault(student_name(entry.name), {}).update(files_under(entry, Path()))
    return dict(sorted(students.items())), unclear

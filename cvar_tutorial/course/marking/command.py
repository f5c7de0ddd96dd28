"""Marking a class from start to finish."""

import os
import sys
import tempfile
from collections.abc import Iterable
from hashlib import sha256
from importlib.metadata import distributions
from pathlib import Path

from tqdm import tqdm

from ... import checks
from ..chapters import exercises_posed
from . import report
from .files import Files
from .hand_in import mark_hand_in
from .students import find_students


def mark_class(
    folder: Path, csv: Path | None, timeout: float, chapters: Iterable[int] = ()
) -> None:
    """Mark each student in a folder or a zip archive, print the table, and update the CSV file."""
    timeout = checks.positive("--timeout", timeout)
    counted = set(chapters)
    if empty := [chapter for chapter in counted if not exercises_posed(chapter)]:
        raise ValueError(f"--chapters: there is no chapter {empty[0]} with exercises")
    if not (folder.is_dir() or folder.suffix.lower() == ".zip"):
        raise ValueError(f"{folder} is not a folder or a zip archive")

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        students, unclear = find_students(folder, Path(temporary))
        unmarked = [
            f"{name} was not marked: it is not clear whose it is."
            for name, path in unclear.items()
            if csv is None or path.resolve() != csv.resolve()
        ]
        if unmarked or not students:
            unmarked.append("Put each student's notebooks in a folder, and these folders in one.")
        if not students:
            raise ValueError("\n".join([f"{folder} has no folders of single students.", *unmarked]))
        rows: dict[str, report.Row] = {}
        packages = sorted(f"{package.name} {package.version}" for package in distributions())
        if csv is not None:
            _check_csv(csv, folder)
        print("Running the students' code, with your permissions.", file=sys.stderr)
        try:
            for student, files in tqdm(students.items(), unit=" students"):
                run = _fingerprint(files, [sorted(counted), timeout, packages])
                finished = report.finished_marks(report.Sheet(csv).row(student), run)
                marks = finished or mark_hand_in(files, counted, timeout)
                # First in a row of its own, which is printed even if the file cannot be read.
                rows[student] = report.enter({"passed": ""}, student, marks, counted, run)
                sheet = report.Sheet(csv)  # again: the teacher may have changed it meanwhile
                rows[student] = report.enter(sheet.row(student), student, marks, counted, run)
                if csv is not None:
                    sheet.write(csv)
        finally:  # also after Ctrl-C or a failed write
            print(report.table(rows, counted), *unmarked, sep="\n")
    if csv is not None:
        sheet = report.Sheet(csv)
        marked = [sheet.row(student) for student in students]
        if others := [row["student"] for row in sheet.rows if row not in marked]:
            print(f"These rows were left as they were: {', '.join(others)}.")
        print(f"The marks are in {csv}.")


def _check_csv(csv: Path, folder: Path) -> None:
    """Refuse before the long work. Only a table of marks may be changed."""
    if folder.resolve() in csv.resolve().parent.parents:
        raise ValueError(f"--csv {csv} is inside a student's folder; choose another place")
    if not csv.parent.is_dir():
        raise ValueError(f"--csv {csv}: the folder {csv.parent} does not exist")
    report.Sheet(csv).write(csv)


def _fingerprint(files: Files, settings: object) -> str:
    """Changes with anything that could change a student's marks."""
    digest = sha256(repr(settings).encode())
    for name, path in files.items():
        digest.update(os.fsencode(name) + (path.read_bytes() if os.access(path, os.R_OK) else b""))
    return digest.hexdigest()[:12]

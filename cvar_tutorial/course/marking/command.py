"""Marking a class from start to finish."""

import sys
from pathlib import Path

from tqdm import tqdm

from ... import checks
from ...study.store import write_file
from . import report
from .students import is_hidden, is_notebook, mark_student


def mark_class(folder: Path, csv: Path | None, timeout: float) -> None:
    """Mark each folder in `folder` as one student, print the table, and write the CSV file."""
    timeout = checks.positive("--timeout", timeout)
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder")
    entries = sorted(path for path in folder.iterdir() if not is_hidden(path.name))
    students = [path for path in entries if path.is_dir()]
    if not students:
        raise ValueError(f"{folder} has no folders. Put each student's notebooks in one of its own")
    if csv is not None:
        _check_csv_path(csv, students)

    print("Running the students' code, with your permissions.", file=sys.stderr)
    marks = [mark_student(student, timeout) for student in tqdm(students, unit=" students")]
    print(report.table(marks))
    for path in entries:
        if path.is_file() and (is_notebook(path) or path.suffix.lower() == ".zip"):
            print(f"{path.name} was not marked: it is not a student's folder, and not inside one.")
    if csv is not None:
        write_file(csv, report.csv_file(marks))
        print(f"The marks are in {csv}.")


def _check_csv_path(csv: Path, students: list[Path]) -> None:
    """Refuse before the long work. Only an earlier table of marks may be replaced."""
    if any(csv.resolve().is_relative_to(student.resolve()) for student in students):
        raise ValueError(f"--csv {csv} is inside a student's folder; choose another place")
    if not csv.parent.is_dir():
        raise ValueError(f"--csv {csv}: the folder {csv.parent} does not exist")
    ours = csv.is_file() and csv.read_bytes().startswith(report.CSV_START.encode())
    if csv.exists() and not ours:
        raise ValueError(f"--csv {csv} exists and is not a table of marks; choose another name")

"""The marks of a class as a printed table, and as a CSV file for a spreadsheet."""

import csv
import io
import re

from ..chapters import posed_exercises
from .students import Marks

CSV_START = '\ufeff"student","passed",'  #: with the byte-order mark that tells Excel it is UTF-8
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
#: Text that begins with a letter, and that a spreadsheet still turns into a truth value or a date.
CONVERTED = re.compile(rf"true|false|({MONTHS})[a-z]*[\d\s/.,-]*\d", re.IGNORECASE)


def exercises_by_chapter(marks: list[Marks]) -> dict[int, list[str]]:
    """All exercises of each chapter in which somebody ran a check."""
    checked = {number for student in marks for number in student.checked}
    chapters: dict[int, list[str]] = {chapter: [] for chapter, _ in sorted(map(_parts, checked))}
    for number in sorted(checked | posed_exercises(), key=_parts):
        chapter, _ = _parts(number)
        if chapter in chapters:
            chapters[chapter].append(number)
    return chapters


def _parts(number: str) -> tuple[int, int]:
    chapter, _, exercise = number.partition(".")
    return int(chapter), int(exercise)


def table(marks: list[Marks]) -> str:
    """A row for each student, with the exercises passed in each chapter. Then the notes."""
    columns = {f"{chapter:02}": numbers for chapter, numbers in exercises_by_chapter(marks).items()}
    columns["total"] = [number for numbers in columns.values() for number in numbers]
    rows = [["student", *columns]]
    for student in marks:
        counts = [f"{len(student.passed & set(every))}/{len(every)}" for every in columns.values()]
        rows.append([student.student, *counts])
    width = max(len(row[0]) for row in rows)
    lines = [name.ljust(width) + "".join(cell.rjust(7) for cell in rest) for name, *rest in rows]
    notes = [f"{student.student}: {note}" for student in marks for note in student.notes]
    if notes:
        lines += ["", *notes]
    return "\n".join(lines)


def csv_file(marks: list[Marks]) -> bytes:
    """A row for each student, and a column of 1 (passed) or 0 for each exercise."""
    exercises = [number for numbers in exercises_by_chapter(marks).values() for number in numbers]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    # A bare 14.10 would be read as the number 14.1.
    writer.writerow(["student", "passed", *(f"exercise {number}" for number in exercises), "notes"])
    for student in marks:
        passed = [int(number in student.passed) for number in exercises]
        notes = as_text(" | ".join(student.notes))
        writer.writerow([as_text(student.student), sum(passed), *passed, notes])
    return text.getvalue().encode("utf-8-sig", errors="backslashreplace")


def as_text(value: str) -> str:
    """An apostrophe in front stops a spreadsheet from reading a formula, a number or a date."""
    if not value or (value[0].isalpha() and not CONVERTED.fullmatch(value)):
        return value
    return f"'{value}"

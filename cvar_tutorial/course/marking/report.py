"""The marks of a class: a CSV file that the teacher may correct, and a printed table.

The last column of a row records what the command wrote there. A cell that differs from the record
is a correction, and stays. Release 1.2 kept no record, so there every difference stays.
"""

import csv
import io
import json
import re
from hashlib import sha256
from pathlib import Path
from typing import Any

from ...study.store import write_file
from ..exercises import Outcome
from .files import read_text
from .hand_in import Marks, chapter_of
from .students import student_name

Row = dict[str, str]

EXERCISE = re.compile(r"exercise (\d+\.\d+)")  #: a bare 14.10 would be read as the number 14.1
OUR_COLUMNS = re.compile(rf"student|passed|out of|{EXERCISE.pattern}|notes|record")
NUMBER = re.compile(r"\s*[+-]?\d*[.,]?\d+([eE][+-]?\d+)?\s*")
BETWEEN_NOTES = " | "
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
#: Text that begins with a letter, and that a spreadsheet still turns into a truth value or a date.
CONVERTED = re.compile(rf"true|false|({MONTHS})[a-z]*[\d\s/.,-]*\d", re.IGNORECASE)


class Sheet:
    """The rows of a CSV file, with any rows and columns that the teacher added."""

    def __init__(self, path: Path | None) -> None:
        self.columns = ["student", "passed", "notes"]
        self.rows: list[Row] = []
        self.delimiter = ","
        if path and path.exists():
            try:
                self._read(read_text(path))
            except (ValueError, csv.Error) as error:
                raise ValueError(
                    f"--csv {path} exists and is not a table of marks: {error}. "
                    "Correct it, or choose another name"
                ) from None

    def _read(self, text: str) -> None:
        self.delimiter = max(",;\t", key=re.split("[\r\n]", text)[0].count)
        csv.field_size_limit(max(len(text), csv.field_size_limit()))
        stream = io.StringIO(text, newline="")
        lines = list(csv.reader(stream, delimiter=self.delimiter, skipinitialspace=True)) or [[]]
        width = max(map(len, lines))
        header, *lines = (line + [""] * (width - len(line)) for line in lines)
        self.columns = []
        for place, name in enumerate(header, 1):
            plain = " ".join(name.lower().split())
            name = plain if OUR_COLUMNS.fullmatch(plain) else name or f"column {place}"
            self.columns.append(f"{name} (column {place})" if name in self.columns else name)
        if not {"student", "passed"} <= set(self.columns):
            raise ValueError("its first line must name the columns student and passed")
        self.rows = [dict(zip(self.columns, line, strict=True)) for line in lines if any(line)]

    def row(self, student: str) -> Row:
        """The student's row, which is added if need be. Release 1.2 could write several."""
        rows = [row for row in self.rows if _student_of(row) == student]
        if not rows:
            rows.append({"student": as_text(student), "passed": ""})
            self.rows += rows
        return max(rows, key=lambda row: (bool(record_of(row)), _points(row["passed"])))

    def write(self, path: Path) -> None:
        exercises = [f"exercise {number}" for number in _exercises(self.rows)]
        added = [name for name in self.columns if not OUR_COLUMNS.fullmatch(name)]
        columns = ["student", "passed", "out of", *exercises, "notes", *added, "record"]
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.delimiter, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(columns)
        for row in self.rows:
            cells = [row.get(name, "") for name in columns]
            writer.writerow(int(c) if re.fullmatch("0|[1-9][0-9]*", c) else c for c in cells)
        write_file(path, text.getvalue().encode("utf-8-sig", errors="backslashreplace"))


def record_of(row: Row) -> dict[str, Any]:
    """Empty if it is missing or damaged. Then every cell is treated as a possible correction."""
    try:
        return dict(json.loads(row["record"]))
    except (KeyError, ValueError, TypeError):
        return {}


def _student_of(row: Row) -> str:
    return record_of(row).get("student") or student_name(row["student"].strip().removeprefix("'"))


def _exercises(rows: list[Row]) -> list[str]:
    numbers = {match[1] for row in rows for name in row if (match := EXERCISE.fullmatch(name))}
    return sorted(numbers, key=lambda number: [int(part) for part in number.split(".")])


def _points(cell: str) -> float:
    """A correction may be 0.5 or 0,5. A word counts as 0."""
    return float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else 0


def _value(row: Row, column: str) -> str:
    """The cell as we would write it: 1.0 for 1 is no correction."""
    cell = row.get(column, "")
    return f"{_points(cell):g}" if NUMBER.fullmatch(cell) else cell.strip()


def _counted_points(row: Row, outcomes: dict[str, str], counted: set[int]) -> dict[str, float]:
    points = {number: _points(row[f"exercise {number}"]) for number in _exercises([row])}
    own = [number for number in points if number in outcomes or points[number]]
    return {
        number: points[number] for number in own if chapter_of(number) in counted or not counted
    }


def _digest(note: str) -> str:
    return sha256(ascii(note).encode()).hexdigest()[:6]


def _notes(row: Row) -> list[str]:
    return [note for note in row.get("notes", "").removeprefix("'").split(BETWEEN_NOTES) if note]


def finished_marks(row: Row, run: str) -> Marks | None:
    """If the row holds this run already, marks that change nothing in it."""
    record = record_of(row)
    if record.get("run") != run:
        return None
    return Marks(notes=[note for note in _notes(row) if _digest(note) in record["on files"]])


def enter(row: Row, student: str, marks: Marks, counted: set[int], run: str) -> Row:
    """Put new marks in a row, and keep what the teacher changed. `run` says what was marked."""
    record = record_of(row)
    earlier = record.get("outcomes", {})
    checked = {n: outcome for n, outcome in marks.outcomes.items() if outcome != Outcome.UNCHECKED}
    outcomes = marks.outcomes | earlier | checked
    sum_before = sum(_points(row[f"exercise {number}"]) for number in _exercises([row]))
    kept = []
    for number, outcome in outcomes.items():
        cell, mark = _value(row, f"exercise {number}"), str(int(outcome == Outcome.PASSED))
        if cell in ("", mark, str(int(earlier.get(number, outcome) == Outcome.PASSED))):
            row[f"exercise {number}"] = mark
        else:
            kept.append(f"kept the file's {cell} for {number}, in place of {mark}")

    points = _counted_points(row, outcomes, counted)
    total = f"{sum(points.values()):g}"
    passes = list(outcomes.values()).count(Outcome.PASSED)
    cell = _value(row, "passed")
    if cell in ("", total, f"{sum_before:g}", record.get("passed", str(passes))):
        # A spreadsheet that writes 0,5 would read 1.5 as a date.
        has_comma = any("," in row[f"exercise {number}"] for number in points)
        row["passed"] = total.replace(".", ",") if has_comma else total
    else:
        kept.append(f"kept the file's total {cell}, in place of {total}")
    if _value(row, "out of") in ("", record.get("out of")):
        row["out of"] = str(len(points))

    reasons = [
        f"{reason}: {', '.join(numbers)}"
        for reason in Outcome
        if reason != Outcome.PASSED
        and (numbers := [n for n in points if outcomes.get(n) == reason])
    ]
    on_files = [note.replace("|", "/") for note in marks.notes]
    ours = reasons + kept + on_files
    theirs = [note for note in _notes(row) if _digest(note) not in record.get("notes", "")]
    row["notes"] = as_text(BETWEEN_NOTES.join(dict.fromkeys(ours + theirs)))
    record = {
        "student": student,
        "run": run,
        "outcomes": outcomes,
        "passed": total,
        "out of": str(len(points)),
        "notes": " ".join(map(_digest, ours)),
        "on files": " ".join(map(_digest, on_files)),
    }
    row["record"] = json.dumps(record)
    return row


def table(rows: dict[str, Row], counted: set[int]) -> str:
    """A row for each student, with the exercises passed in each chapter. Then the notes."""
    points = {
        student: _counted_points(row, record_of(row)["outcomes"], counted)
        for student, row in rows.items()
    }
    chapters = sorted({chapter_of(number) for own in points.values() for number in own})
    grid = [["student", *(f"{chapter:02}" for chapter in chapters), "total"]]
    for student, row in rows.items():
        parts = [[p for n, p in points[student].items() if chapter_of(n) == c] for c in chapters]
        counts = [f"{sum(part):g}/{len(part)}" if part else "-" for part in parts]
        grid.append([student, *counts, f"{row['passed']}/{row['out of']}"])
    width = max(len(line[0]) for line in grid)
    lines = [name.ljust(width) + "".join(f" {cell:>6}" for cell in rest) for name, *rest in grid]
    notes = [f"{student}: {note}" for student, row in rows.items() for note in _notes(row)]
    if any("-" in line for line in grid):
        notes.append("A total has only the chapters that the student handed in. See --chapters.")
    return "\n".join([*lines, "", *notes]).strip()


def as_text(value: str) -> str:
    """An apostrophe in front stops a spreadsheet from reading a formula, a number or a date."""
    if not value or (value[0].isalpha() and not CONVERTED.fullmatch(value)):
        return value
    return f"'{value}"

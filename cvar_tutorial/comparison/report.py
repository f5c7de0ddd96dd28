"""A comparison in words: the table, the savings, and the reason when a method does not win."""

import re
import textwrap
from collections import Counter
from typing import Any

import numpy as np

from ..checks import Array
from ..names import NAMES
from ..study.plan import ALGORITHMS
from ..study.ratios import FEWEST_RUNS
from ..study.summary import ENDINGS, Summary
from .level import ROUNDOFF, Level
from .result import BASELINE, Comparison, Interval, Record

WIDTH = 96  #: letters in a line
WASTEFUL = 1.5  #: a region or a time this many times larger than needed is named as a cause
SMALL_GAIN = 3  #: a smaller saving is easily hidden by the spread of a few runs
WIDE = 10  #: an interval whose ends differ by this factor does not give even the first digit
SMALL_SAMPLE = 40  #: a sample that has doubled at most twice: the norm test has hardly acted
NO_PROGRESS = 0.5  #: a run that keeps this share of its first error has not found the optimum
OSCILLATING = -0.9  #: a cosine between successive steps; noise alone gives -0.5 or more
STEPS = 10  #: so many steps have this cosine only if the step size causes it
NUMBER = r"\d[\d.,e+-]*"  #: warnings that differ only in their numbers are shown once

Row = dict[str, Any]


def report(comparison: Comparison) -> str:
    settings, rows = comparison._settings, list(comparison.rows.values())
    parts = []
    if comparison.status != "finished":
        planned = settings.runs * len(settings.betas) * len(settings.methods)
        done = f"{len(comparison._records)} of {planned} runs are finished"
        parts.append(f"{comparison.status.capitalize()}: {done}. Pass this as resume= to go on.")
    if rows:
        parts.append(_runs(rows, settings.budget))
        parts.append(_savings([row for row in rows if row["saving"]]))
        parts.append(_preparation(list(comparison._levels.values())))
    notes = [note for beta in comparison._summaries for note in _notes(comparison, beta)]
    kinds = {re.sub(NUMBER, "", message): message for message in comparison._warnings}
    notes += [f"Warning: {message}" for message in kinds.values()]
    parts.append("\n".join(textwrap.fill(note, WIDTH, subsequent_indent="  ") for note in notes))
    return "\n\n".join(filter(None, parts))


def times(interval: Interval) -> str:
    estimate, low, high = map(_two_digits, interval)
    return f"{estimate} ({low} to {high})" if np.isfinite(interval[2]) else estimate


def _two_digits(number: float) -> str:
    """120, and not 1.2e+02."""
    return f"{float(f'{number:.2g}'):g}"


def _table(title: str, lines: list[dict[str, str]]) -> str:
    if not lines:
        return ""
    columns = []
    for head in lines[0]:
        cells = [head, *(line[head] for line in lines)]
        align = str.ljust if head in ("β", "method") else str.rjust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join([title, *("  ".join(line) for line in zip(*columns, strict=True))])


def _runs(rows: list[Row], budget: int) -> str:
    title = (
        f"Medians over runs with a budget of {budget:,} solves. The error in z is relative.\n"
        "The formula for the variance is (11) for Algorithm 1, and (17) for Algorithm 2."
    )
    lines = [
        {
            "β": f"{row['beta']:g}",
            "method": NAMES[row["method"]],
            "runs": f"{row['runs']}",
            "steps": f"{row['iterations']}",
            "last M": f"{row['sample_size']:,.0f}",
            "kept": f"{row['kept']:.1%}",
            "variance": f"{row['variance']:.2e}",
            "formula": "" if row["formula"] is None else f"{row['formula']:.2e}",
            "error": f"{row['error']:.1e}",
            "solves": f"{row['solves']:,.0f}",
            "seconds": f"{row['seconds']:.2f}",
        }
        for row in rows
    ]
    return _table(title, lines)


def _savings(rows: list[Row]) -> str:
    title = "The saving: Algorithm 1's cost over the method's, for equal error (90% interval)."
    lines = [
        {
            "β": f"{row['beta']:g}",
            "method": NAMES[row["method"]],
            "in solves": times(row["saving"]),
            "": _outcome(row["saving"]),
            "in time": times(row["time_saving"]),
            " ": _outcome(row["time_saving"]),
        }
        for row in rows
    ]
    return _table(title, lines)


def _outcome(interval: Interval) -> str:
    _, low, high = interval
    return "wins" if low > 1 else "loses" if high < 1 else "undecided"


def _preparation(levels: list[Level]) -> str:
    def cost(solves: int, seconds: float) -> str:
        return f"{solves:,} in {seconds:.1f} s"

    title = "Found once for each level, and not counted above. The costs are in solves."
    lines = [
        {
            "β": f"{level.beta:g}",
            "ε": f"{level.eps:.1e}",
            "step": f"{level.tuning['step']:.2g}",
            "tuning": cost(level.tuning["solves"], level.tuning_seconds),
            "reference": cost(level.reference.solves, level.reference.seconds),
            "reference error": f"{level.reference.error:.1e}",
            "sample at optimum": cost(level.sample_solves, level.sample_seconds),
        }
        for level in levels
    ]
    return _table(title, lines)


def _notes(comparison: Comparison, beta: float) -> list[str]:
    level, entries = comparison._levels[beta], comparison._summaries[beta]
    notes = _doubts(level, entries, [r for r in comparison._records if r.beta == beta])
    for method in entries:
        row = comparison.rows[beta, method]
        if not row["saving"]:
            continue
        baseline = comparison.rows[beta, BASELINE]
        if _outcome(row["saving"]) != "wins":
            verb = "needs more" if _outcome(row["saving"]) == "loses" else "may or may not save"
            notes.append(f"{_name(method)} {verb} solves. {_why_no_saving(level, row, baseline)}")
        elif _outcome(row["time_saving"]) != "wins":
            verb = (
                "needs more" if _outcome(row["time_saving"]) == "loses" else "may or may not save"
            )
            notes.append(
                f"{_name(method)} saves solves, but {verb} time. {_why_slow(row, baseline)}"
            )
        if 1 < row["saving"][1] < row["saving"][2] / WIDE:
            notes.append(f"The size of the saving of {_name(method)} is uncertain. Add runs.")
    return [f"At β = {beta:g}: {note[0].upper()}{note[1:]}" for note in notes]


def _name(method: str) -> str:
    return NAMES[method] if method in ALGORITHMS else f"the {method} method"


def _doubts(level: Level, entries: dict[str, Summary], records: list[Record]) -> list[str]:
    """What makes the numbers of a level unreliable."""
    doubts, reference = [], level.reference
    least = min(runs.final("error") for runs in entries.values())
    if reference.status not in ("budget", "converged"):
        doubts.append(f"The reference may be wrong: ct.solve ended as {reference.status!r}.")
    if not reference.resolves(least):
        doubts.append(
            f"The reference's error, {reference.error:.1e}, is not well below the runs' error of "
            f"{least:.1e}, so the saving may be wrong. More runs allow a better reference."
        )
    if not reference.resolves(1.0):
        doubts.append("The optimum and the start are both near 0, so relative errors are large.")
    first = np.median([curve["error"][0] for runs in entries.values() for curve in runs.curves])
    if least > NO_PROGRESS * first and not least < 2 * ROUNDOFF:
        doubts.append(
            "No method came much closer to the reference than its first step did, so the saving "
            "means little. Raise the budget, and check that the problem has only one minimiser."
        )
    for method, runs in entries.items():
        own = [r.controls for r in records if r.method == method and len(r.controls) > STEPS]
        if own and np.median([_last_cosine(controls) for controls in own]) < OSCILLATING:
            doubts.append(
                f"The steps of {_name(method)} go back and forth, because the tuned step is too "
                "long near the optimum. The saving means little. Another seed gives another tuning."
            )
        for status, count in Counter(s for s in runs.statuses if s != "budget").items():
            why = ENDINGS.get(status, status)
            doubts.append(
                f"{count} of {len(runs.cases)} runs of {_name(method)} ended early: {why}."
            )
    return doubts


def _last_cosine(controls: Array) -> float:
    """Between each of the last steps and the next, all taken as one vector."""
    steps = np.diff(controls[-STEPS - 1 :], axis=0)
    lengths = np.linalg.norm(steps[1:]) * np.linalg.norm(steps[:-1])
    return float(np.sum(steps[1:] * steps[:-1]) / lengths) if lengths else 0.0


def _why_no_saving(level: Level, row: Row, baseline: Row) -> str:
    if min(row["runs"], baseline["runs"]) < FEWEST_RUNS:
        return f"An interval needs at least {FEWEST_RUNS} runs of each method."
    if row["error"] < 2 * ROUNDOFF:
        return "It finds the optimum exactly, so noise in the gradient does not limit the error."
    if baseline["sample_size"] <= SMALL_SAMPLE:
        return (
            f"Algorithm 1 still took only {baseline['sample_size']:.0f} samples a step, so the "
            "error is limited by the number of steps, not by the variance. Raise the budget."
        )
    tail, kept = 1 - level.beta, row["kept"]
    smoothed = level.sample.weights[level.sample.tail(level.eps).slopes > 0].sum()
    best = (1 + tail) / (2 * tail)  # each draw of the tail costs two solves in any method
    if row["method"] == "importance":
        if best < SMALL_GAIN:
            return f"The tail is not rare, so even a perfect surrogate saves only {best:.2g} times."
        if kept > WASTEFUL * smoothed and (1 + smoothed) / (kept + smoothed) < SMALL_GAIN:
            return (
                f"The surrogate's error bounds are wide: it keeps {kept:.0%} of the draws, and "
                f"only {smoothed:.1%} have a gradient."
            )
        if smoothed > WASTEFUL * tail and (1 + smoothed) / (2 * smoothed) < SMALL_GAIN:
            return (
                f"ε is wide beside the spread of the loss, so {smoothed:.0%} of the draws have a "
                "gradient, and few can be rejected."
            )
    if baseline["variance"] < SMALL_GAIN * row["variance"] or not baseline["variance"]:
        return f"Its variance, {row['variance']:.1e}, is not far below {baseline['variance']:.1e}."
    return (
        "Its variance is far lower, but its first steps and the spread of the runs hide that. "
        "Raise the budget or the number of runs."
    )


def _why_slow(row: Row, baseline: Row) -> str:
    own, plain = (1000 * each["seconds"] / each["solves"] for each in (row, baseline))
    if own < WASTEFUL * plain:
        return "Its cheap model takes little time, so more runs may decide it."
    return (
        f"With the work on its cheap model it takes {_two_digits(own)} ms for each solve, against "
        f"{_two_digits(plain)} ms. That work matters less when a solve is more expensive."
    )

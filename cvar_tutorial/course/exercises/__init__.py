"""The answer keys of the exercises, one module for each chapter, and `check`, which uses them."""

import os
import sys
from dataclasses import dataclass
from enum import StrEnum
from importlib import import_module
from pkgutil import iter_modules

from ... import checks
from ..retired import exercises as retired
from ..retired import whole_algorithm
from .checking import UNANSWERED, Answer, is_ours

#: If this environment variable names a file, every check adds a line to it. `mark` reads the file.
LOG_VARIABLE = "CVAR_TUTORIAL_CHECK_LOG"

EXERCISES = {
    number: exercise
    for module in iter_modules(__path__)
    if module.name.startswith("chapter_")
    for number, exercise in import_module(f"{__name__}.{module.name}").EXERCISES.items()
}
EXERCISES |= retired.EXERCISES | whole_algorithm.EXERCISES


class Outcome(StrEnum):
    """What `mark` says of an exercise. Of several outcomes, the last in this list holds."""

    UNCHECKED = "never checked"
    UNANSWERED = "not answered"
    OURS = "the course's own function"
    WRONG = "wrong"
    PASSED = "passed"


@dataclass(frozen=True)
class CheckResult:
    """The outcome of one check. It is true if the answer passed."""

    exercise: str
    passed: bool
    message: str

    def __bool__(self) -> bool:
        return self.passed

    def _ipython_display_(self) -> None:
        """Show nothing at the end of a cell: `check` has printed the message already."""


def check(exercise: str, answer: Answer) -> CheckResult:
    """Test a function against the key of an exercise such as "2.1", and print what was found.

    A grading tool can use the result: ``assert check("2.1", my_function).passed``.
    """
    message = EXERCISES[checks.choice("exercise", exercise, EXERCISES)].verdict(answer)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(message.encode(encoding, errors="namereplace").decode(encoding))
    passed = message.startswith("✓")
    if log := os.environ.get(LOG_VARIABLE):
        if passed:
            outcome = Outcome.OURS if is_ours(answer) else Outcome.PASSED
        else:
            outcome = Outcome.UNANSWERED if message == UNANSWERED else Outcome.WRONG
        with open(log, "a", encoding="utf-8") as file:
            print(exercise, outcome, file=file)
    return CheckResult(exercise, passed, message)

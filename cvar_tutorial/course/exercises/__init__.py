"""The answer keys of the exercises, one module for each chapter, and `check`, which uses them."""

import os
from dataclasses import dataclass
from importlib import import_module
from pkgutil import iter_modules

from ... import checks
from .checking import Answer

#: If this environment variable names a file, every check adds a line to it. `mark` reads the file.
LOG_VARIABLE = "CVAR_TUTORIAL_CHECK_LOG"

EXERCISES = {
    number: exercise
    for module in iter_modules(__path__)
    if module.name.startswith("chapter_")
    for number, exercise in import_module(f"{__name__}.{module.name}").EXERCISES.items()
}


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
    print(message)
    passed = message.startswith("✓")
    if log := os.environ.get(LOG_VARIABLE):
        with open(log, "a", encoding="utf-8") as file:
            print(exercise, "passed" if passed else "failed", file=file)
    return CheckResult(exercise, passed, message)

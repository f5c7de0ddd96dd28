"""The answer keys of the exercises, one module a chapter, with the mistakes they recognise."""

from importlib import import_module
from pkgutil import iter_modules

from ... import checks
from .checking import Answer

EXERCISES = {
    number: exercise
    for module in iter_modules(__path__)
    if module.name.startswith("chapter_")
    for number, exercise in import_module(f"{__name__}.{module.name}").EXERCISES.items()
}


def check(exercise: str, answer: Answer) -> None:
    """Try a function against the key of an exercise such as "2.1", and print the verdict."""
    print(EXERCISES[checks.choice("exercise", exercise, EXERCISES)].verdict(answer))

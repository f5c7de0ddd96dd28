"""What a run was computed with, and a warning when a study's runs differ in that."""

import warnings
from collections import Counter
from importlib.metadata import version

from .plan import Case

RELEASE = "1.3.0"  # not read from the install's metadata, which can be out of date in a checkout
LIBRARIES = ("numpy", "scipy", "scikit-fem")


def versions() -> dict[str, str]:
    return {"cvar-tutorial": RELEASE} | {name: version(name) for name in LIBRARIES}


def warn_of_versions(cases: list[Case], made_with: list[dict[str, str]]) -> None:
    """Release 1.0 recorded nothing, so its runs have no entries in `made_with`."""
    notes = []
    counts = Counter(_describe(recorded) for recorded in made_with)
    if len(counts) > 1:
        groups = "; ".join(f"{count} by {name}" for name, count in counts.items())
        notes.append(f"This study mixes runs made by different versions: {groups}.")
    from_first_release = [c for c, recorded in zip(cases, made_with, strict=True) if not recorded]
    if any(case.method == "control-variate" for case in from_first_release):
        notes.append("Its control-variate runs from 1.0 are of a method that has been corrected.")
    if notes:
        advice = "To compute a run again, move it out of runs/ and repeat the command."
        warnings.warn(" ".join([*notes, advice]), stacklevel=4)


def _describe(recorded: dict[str, str]) -> str:
    if not recorded:
        return "cvar-tutorial 1.0"
    return ", ".join(f"{name} {number}" for name, number in recorded.items())

"""What a run was computed with, and a warning when a study's runs differ in that."""

import warnings
from collections import Counter
from importlib.metadata import version

from .plan import Case

RELEASE = "1.2.0"  # not read from the install's metadata, which goes stale in a checkout
LIBRARIES = ("numpy", "scipy", "scikit-fem")


def versions() -> dict[str, str]:
    return {"cvar-tutorial": RELEASE} | {name: version(name) for name in LIBRARIES}


def warn_of_versions(cases: list[Case], made_with: list[dict[str, str]]) -> None:
    """Release 1.0 recorded nothing, so its runs have no entries in `made_with`."""
    notes = []
    counts = Counter(", ".join(map(" ".join, v.items())) or "cvar-tutorial 1.0" for v in made_with)
    if len(counts) > 1:
        groups = "; ".join(f"{count} by {name}" for name, count in counts.items())
        notes.append(f"This study mixes runs made by different versions: {groups}.")
    if any(c.method == "control-variate" and not v for c, v in zip(cases, made_with, strict=True)):
        notes.append("Its control-variate runs from 1.0 are of a method that has been corrected.")
    if notes:
        cure = "To compute a run afresh, move it out of runs/ and repeat the command."
        warnings.warn(" ".join([*notes, cure]), stacklevel=4)

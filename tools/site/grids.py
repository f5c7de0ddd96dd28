"""Which explorers a chapter shows, and which of their settings the site offers."""

import re
from collections.abc import Set
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

from cells import calls_of, explorer_of

from cvar_tutorial.course.widgets.explorer import Explorer
from cvar_tutorial.course.widgets.own_figures import name_of, plain_function

MOST_FRAMES = 320  #: of one explorer
#: A setting has a sharp picture too if at most so many controls are away from their defaults. A
#: chapter's first explorer has one for every setting; more would make the site too large.
SHARP_MOVES = 2
NONE: Set[float] = frozenset()
WORDS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
SUPERSCRIPT = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


@dataclass(frozen=True)
class Grid:
    """An explorer, and for each control the positions that are kept."""

    explorer: Explorer
    kept: list[list[int]]
    code: str = ""  #: what makes the explorer, unless the package has it ready
    sharp_moves: int = 0

    @property
    def module(self) -> str:
        return plain_function(self.explorer.draw).__module__

    @property
    def name(self) -> str:
        return f"{self.module.rpartition('.')[2].strip('_')}.{name_of(self.explorer.draw)}"

    @property
    def states(self) -> list[tuple[int, ...]]:
        return list(product(*self.kept))

    @property
    def home(self) -> tuple[int, ...]:
        return tuple(control.home for control in self.explorer.controls.values())

    def is_sharp(self, state: tuple[int, ...]) -> bool:
        return sum(i != home for i, home in zip(state, self.home, strict=True)) <= self.sharp_moves

    def key(self, state: tuple[int, ...]) -> str:
        """The name of a frame in the browser, which knows only the kept positions."""
        return "-".join(str(kept.index(i)) for kept, i in zip(self.kept, state, strict=True))


def grids_of(book: Any, sample: bool = False, planned: Set[float] = NONE) -> dict[int, list[Grid]]:
    """The explorers of each cell that has any, by the cell's index."""
    found: dict[int, list[Grid]] = {}
    for i, cell in enumerate(book.cells):
        for call in calls_of(cell, "explore"):
            explorer, code = explorer_of(book.cells[: i + 1], call)
            if sample:
                grid = sampled(explorer)
            else:
                prose = " ".join(near.source for near in book.cells[max(i - 2, 0) : i + 2])
                grid = coarsened(explorer, numbers_in(prose), planned=planned)
                grid = replace(grid, sharp_moves=SHARP_MOVES if found else len(grid.kept))
            found.setdefault(i, []).append(replace(grid, code=code))
    return found


def planned_values(plans: str, chapter: str) -> set[float]:
    """The numbers in those rows of the lesson plans that are about a chapter such as "07"."""
    rows = [row.split("|") for row in plans.splitlines() if row.startswith("|")]
    about = [row[3] for row in rows if len(row) > 4 and chapter in row[2]]
    return numbers_in(" ".join(about))


def numbers_in(text: str) -> set[float]:
    text = re.sub(r"(?:(\d) ?(?:×|\\times|\\cdot) ?)?10\^?\{?([-⁻][\d⁰¹²³⁴-⁹]+)", _power, text)
    text = re.sub(r"\(\d+\)|chapter \d+", "", text.lower())  # these name no setting
    spelt = {float(i) for i, word in enumerate(WORDS, 1) if re.search(rf"\b{word}\b", text)}
    return spelt | {float(number) for number in re.findall(r"\d+(?:\.\d+)?(?:e-\d+)?", text)}


def _power(match: re.Match[str]) -> str:
    return f"{match[1] or 1}e{match[2].translate(SUPERSCRIPT)}"


def coarsened(
    explorer: Explorer, named: Set[float], most: int = MOST_FRAMES, planned: Set[float] = NONE
) -> Grid:
    """Thin the longest slider, where it is finest, until the grid is small enough.

    Buttons, the ends, the default and the `planned` values stay. The `named` ones go last.
    """
    controls = list(explorer.controls.values())
    kept = [list(range(len(control.values))) for control in controls]
    while prod(map(len, kept)) > most:
        choices = [
            (control.values[i] in named, -len(row), after - before, axis, i)
            for axis, (control, row) in enumerate(zip(controls, kept, strict=True))
            for before, i, after in zip(row, row[1:], row[2:], strict=False)
            if not isinstance(control.default, str)
            and control.values[i] not in (control.default, *planned)
        ]
        if not choices:
            break
        *_, axis, i = min(choices)
        kept[axis].remove(i)
    return Grid(explorer, kept)


def sampled(explorer: Explorer) -> Grid:
    """Two positions of each control: enough to test that it moves the picture."""
    controls = explorer.controls.values()
    return Grid(explorer, [[*range(len(c.values))][max(c.home - 1, 0) :][:2] for c in controls])

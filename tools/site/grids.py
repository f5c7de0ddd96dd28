"""Which explorers a chapter shows, and which of their settings the site offers."""

import ast
import re
from collections.abc import Set
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from cvar_tutorial.course.widgets.explorer import Explorer

MOST_FRAMES = 320  #: of one explorer
NONE: Set[float] = frozenset()
WORDS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
SUPERSCRIPT = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


@dataclass(frozen=True)
class Grid:
    """An explorer, and for each control the positions that are kept."""

    explorer: Explorer
    kept: list[list[int]]

    @property
    def name(self) -> str:
        return f"{self.explorer.draw.__module__.rpartition('.')[2]}.{self.explorer.draw.__name__}"

    @property
    def states(self) -> list[tuple[int, ...]]:
        return list(product(*self.kept))

    @property
    def home(self) -> tuple[int, ...]:
        return tuple(list(c.values).index(c.default) for c in self.explorer.controls.values())

    def key(self, state: tuple[int, ...]) -> str:
        """The name of a frame in the browser, which knows only the kept positions."""
        return "-".join(str(kept.index(i)) for kept, i in zip(self.kept, state, strict=True))


def calls_of(cell: Any, function: str) -> list[ast.Call]:
    """The calls of `function` in a cell, from the top."""
    calls = [node for node in ast.walk(_parse(cell)) if isinstance(node, ast.Call)]
    calls.sort(key=lambda call: call.lineno)
    return [call for call in calls if getattr(call.func, "id", "") == function]


def is_readers_own(cell: Any) -> bool:
    """Whether the cell puts sliders on a function of the chapter, as in explore(draw, a=...)."""
    return any(call.keywords for call in calls_of(cell, "explore"))


def is_set_up(cell: Any) -> bool:
    """Whether the cell only imports, perhaps with a message for a missing package."""
    statements = _parse(cell).body
    if len(statements) == 1 and isinstance(statements[0], ast.Try):
        statements = statements[0].body
    return bool(statements) and all(isinstance(s, ast.Import | ast.ImportFrom) for s in statements)


def imports(cell: Any) -> list[str]:
    """A cell's statements that import from the package."""
    nodes = [n for n in ast.walk(_parse(cell)) if isinstance(n, ast.Import | ast.ImportFrom)]
    return [line for line in map(ast.unparse, nodes) if "cvar_tutorial" in line]


def look_up(book: Any, name: ast.expr) -> Any:
    """What a name means after the chapter's imports. Nothing else of the chapter is run."""
    namespace: dict[str, Any] = {}
    exec("\n".join(line for cell in book.cells for line in imports(cell)), namespace)
    return eval(ast.unparse(name), namespace)


def _parse(cell: Any) -> ast.Module:
    code = cell.source if cell.cell_type == "code" else ""
    return ast.parse(re.sub(r"(?m)^%.*", "", code))


def grids_of(book: Any, sample: bool = False, planned: Set[float] = NONE) -> dict[int, list[Grid]]:
    """The explorers of each cell that has any, by the cell's index."""
    found: dict[int, list[Grid]] = {}
    for i, cell in enumerate(book.cells):
        for call in [] if is_readers_own(cell) else calls_of(cell, "explore"):
            name = call.args[0]
            try:
                explorer = look_up(book, name)
            except NameError:
                raise ValueError(
                    f"explore({ast.unparse(name)}): the site needs an explorer that the chapter "
                    "imports from cvar_tutorial.course.figures"
                ) from None
            prose = " ".join(near.source for near in book.cells[max(i - 2, 0) : i + 2])
            named = numbers_in(prose)
            grid = sampled(explorer) if sample else coarsened(explorer, named, planned=planned)
            found.setdefault(i, []).append(grid)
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
    homes = Grid(explorer, []).home
    return Grid(explorer, [[home - 1, home] if home else [0, 1] for home in homes])

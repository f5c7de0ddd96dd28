"""How an exercise is marked: try the reader's function, and say what kind of wrong it is."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Answer = Callable[..., Any]


@dataclass(frozen=True)
class Exercise:
    right: Answer
    cases: list[tuple[Any, ...]]
    hint: str
    mistakes: dict[str, Answer] = field(default_factory=dict)  #: diagnosis -> what gives it away

    def verdict(self, answer: Answer) -> str:
        """One line: ✓ for right, ✗ for wrong, … for not tried."""
        try:
            results = [answer(*deepcopy(case)) for case in self.cases]
        except Exception as error:
            return f"✗ Your function raised {error!r}. {self.hint}"
        if all(result is None or result is ... for result in results):
            return "… Not answered yet: the function returns nothing."
        for case, got in zip(self.cases, results, strict=True):
            expected = self.right(*deepcopy(case))
            if not _agree(got, expected):
                return f"✗ {_mismatch(case, got, expected)} {self._diagnosis(results)}"
        return "✓ Correct."

    def _diagnosis(self, results: list[Any]) -> str:
        for diagnosis, wrong in self.mistakes.items():
            pairs = zip(results, self.cases, strict=True)
            if all(_agree(got, wrong(*deepcopy(case))) for got, case in pairs):
                return diagnosis
        return self.hint


def _agree(got: Any, expected: Any) -> bool:
    try:
        got = np.asarray(got, dtype=float)
    except (TypeError, ValueError):
        return False
    return got.shape == np.shape(expected) and np.allclose(got, expected, rtol=1e-6, atol=1e-12)


def _mismatch(case: tuple[Any, ...], got: Any, expected: Any) -> str:
    if isinstance(got, np.ndarray | float | int) and np.shape(got) != np.shape(expected):
        return f"The result should have shape {np.shape(expected)}, not {np.shape(got)}."
    return f"For ({', '.join(map(_brief, case))}) I expected {_brief(expected)}, not {_brief(got)}."


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return " ".join(np.array2string(value, precision=4, threshold=10).split())
    if isinstance(value, float | np.integer):
        return f"{value:.6g}"
    return repr(value) if isinstance(value, int | tuple | list | None) else type(value).__name__

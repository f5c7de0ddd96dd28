"""How an exercise is marked: try the reader's function, and say what kind of wrong it is.

An `Exercise` compares values with a key. A `Behaviour` suits a task with many right answers: it
runs the function and tests what must hold, such as a Taylor test or a bound.
"""

import ast
import inspect
import textwrap
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any

import numpy as np
from scipy import sparse

Answer = Callable[..., Any]
CORRECT = "✓ Correct."
UNANSWERED = "… Not answered yet: the function returns nothing."


@dataclass(frozen=True)
class Exercise:
    right: Answer
    cases: list[tuple[Any, ...]]
    hint: str
    mistakes: dict[str, Answer] = field(
        default_factory=dict
    )  #: advice -> the wrong answer it is for

    def verdict(self, answer: Answer) -> str:
        """One line: ✓ for right, ✗ for wrong, … for not tried."""
        try:
            results = [_dense(answer(*deepcopy(case))) for case in self.cases]
        except Exception as error:
            return _crash(error, self.hint)
        if all(result is None or result is ... for result in results):
            return UNANSWERED
        for case, got in zip(self.cases, results, strict=True):
            expected = self.right(*deepcopy(case))
            if not _agree(got, expected):
                return f"✗ {_mismatch(case, got, expected)} {self._diagnosis(results)}"
        return CORRECT

    def _diagnosis(self, results: list[Any]) -> str:
        for diagnosis, wrong in self.mistakes.items():
            pairs = zip(results, self.cases, strict=True)
            if all(_agree(got, wrong(*deepcopy(case))) for got, case in pairs):
                return diagnosis
        return self.hint


@dataclass(frozen=True)
class Behaviour:
    """`trial(answer)` calls the reader's function as it likes, and `require`s what must hold.

    The reader's function gets copies of the arrays among its arguments, so it cannot change ours.
    """

    trial: Callable[[Answer], None]
    hint: str  #: shown when the function raises, or returns something that the trial cannot use
    mistakes: dict[str, Answer]  #: words of a verdict -> a wrong answer that must get them

    def verdict(self, answer: Answer) -> str:
        """One line: ✓ for right, ✗ for wrong, … for not tried."""

        @wraps(answer)
        def guarded(*arguments: Any, **options: Any) -> Any:
            copies = [a.copy() if isinstance(a, np.ndarray) else a for a in arguments]
            try:
                result = answer(*copies, **options)
            except _Verdict:
                raise
            except Exception as error:
                raise _Verdict(_crash(error, self.hint)) from error
            if result is None or result is ...:
                raise _Verdict(UNANSWERED)
            return result

        try:
            self.trial(guarded)
        except _Verdict as verdict:
            return str(verdict)
        except Exception as error:
            return f"✗ I could not use what your function returned: {error!r}. {self.hint}"
        return CORRECT


class _Verdict(Exception):
    """Ends a trial early."""


def require(holds: Any, otherwise: str) -> None:
    """Within a trial: unless all of `holds` is true, the answer is wrong for the reason given."""
    if not np.all(holds):
        raise _Verdict(f"✗ {otherwise}")


def numbers(value: Any, shape: tuple[int, ...], name: str = "The result") -> Any:
    """Within a trial: `value` as finite floats of the given shape, or a verdict that says so."""
    array = np.asarray(_dense(value), dtype=float)
    require(array.shape == shape, f"{name} should have shape {shape}, not {array.shape}.")
    require(np.isfinite(array), f"{name} should be finite, with no NaN.")
    return array


def is_ours(answer: Any) -> bool:
    """Whether it is a function of this package, or only passes its arguments on to one."""
    if isinstance(answer, partial):
        return is_ours(answer.func)
    if str(getattr(answer, "__module__", "")).startswith("cvar_tutorial."):
        return True
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(answer)))
        match next(n for n in ast.walk(tree) if isinstance(n, ast.FunctionDef | ast.Lambda)).body:
            case (
                (ast.Call() as call)
                | [ast.Return(ast.Call() as call)]
                | [ast.Expr(ast.Constant()), ast.Return(ast.Call() as call)]  # with a docstring
            ):
                given = [*call.args, *(keyword.value for keyword in call.keywords)]
                if all(isinstance(value, ast.Name | ast.Starred) for value in given):
                    return is_ours(eval(ast.unparse(call.func), answer.__globals__))
    except Exception:  # no source, or a call that only the function itself can make
        pass
    return False


def _crash(error: Exception, hint: str) -> str:
    if "truth value of an array" in str(error):
        hint = (
            "`if`, `and`, `or`, `min` and `max` need one number, and here they met an array. "
            "Use np.where, np.clip, np.minimum or np.maximum, which work entry by entry."
        )
    return f"✗ Your function raised {error!r}. {hint}"


def _dense(value: Any) -> Any:
    return value.toarray() if sparse.issparse(value) else value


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
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_brief, value))})"
    return repr(value) if isinstance(value, int | None) else type(value).__name__

"""Reading a chapter's code, to find what its calls of `explore` show."""

import ast
import re
from contextlib import redirect_stdout
from functools import cache
from io import StringIO
from typing import Any

from cvar_tutorial.course.widgets.explorer import Explorer, explorer_for

ONLY_DISPLAY = ("explore", "show", "show_source", "check")  #: no later cell needs these calls


def calls_of(cell: Any, function: str) -> list[ast.Call]:
    """The calls of `function` in a cell, from the top."""
    calls = [node for node in ast.walk(_parse(cell)) if _called(node) == function]
    return sorted(calls, key=lambda call: call.lineno)


def is_set_up(cell: Any) -> bool:
    """Whether the cell only imports, perhaps with a message for a missing package."""
    statements = _parse(cell).body
    if len(statements) == 1 and isinstance(statements[0], ast.Try):
        statements = statements[0].body
    return bool(statements) and all(isinstance(s, ast.Import | ast.ImportFrom) for s in statements)


def imports(cells: list[Any]) -> str:
    nodes = [node for cell in cells for node in ast.walk(_parse(cell))]
    return "\n".join(ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom))


def is_in_package(cells: list[Any], call: ast.Call) -> bool:
    """Whether a call of `explore` shows an explorer just as the chapter imports it."""
    try:
        shown = evaluate(imports(cells), ast.unparse(call.args[0]))
    except NameError:
        return False
    return isinstance(shown, Explorer) and not call.keywords


def explorer_of(cells: list[Any], call: ast.Call) -> tuple[Explorer, str]:
    """What a call in the last of `cells` shows, and the chapter's code, if that had to be run."""
    if is_in_package(cells, call):
        return evaluate(imports(cells), ast.unparse(call)), ""
    statements = [statement for cell in cells for statement in _parse(cell).body]
    needed = [s for s in statements if _called(getattr(s, "value", None)) not in ONLY_DISPLAY]
    code = "\n".join(map(ast.unparse, needed))
    return evaluate(code, ast.unparse(call)), f"{code}\n{ast.unparse(call)}"


@cache
def evaluate(code: str, expression: str) -> Any:
    """The value of an expression after some code. `explore` returns its explorer, here."""
    namespace: dict[str, Any] = {"__name__": "__main__"}
    with redirect_stdout(StringIO()):
        exec(code, namespace)
    namespace["explore"] = lambda draw, /, **choices: explorer_for(draw, choices)
    return eval(expression, namespace)


def _called(node: ast.AST | None) -> str:
    return getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""


def _parse(cell: Any) -> ast.Module:
    code = cell.source if cell.cell_type == "code" else ""
    return ast.parse(re.sub(r"(?m)^%.*", "", code))

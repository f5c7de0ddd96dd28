"""The controls of an explorer, and how a reader's lists of values become controls."""

import inspect
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import islice
from numbers import Integral, Real
from typing import Any

import ipywidgets as widgets
import numpy as np
from scipy.stats import rv_continuous, rv_discrete

from ...plotting import NAMES
from .own_figures import name_of

MOST_BUTTONS = 8  #: more words than this do not fit in a row, and get a slider
MOST_VALUES = 10_000  #: far more than a slider has pixels; every label is sent to the browser
LONGEST_NAME = 40  #: characters; a longer text, such as an array's, does not fit on a button
ROUNDING = 1e-12  #: a relative difference that is put down to rounding


@dataclass(frozen=True)
class Control:
    """A slider over numbers, or a row of buttons for anything else."""

    label: str
    values: Sequence[Any]
    default: Any
    names: Sequence[str] | None = None  #: what to call each value, if not the course's usual name

    @property
    def labels(self) -> list[str]:
        if self.names is not None:
            return list(self.names)
        return [NAMES.get(v, v) if isinstance(v, str) else f"{v:g}" for v in self.values]

    @property
    def home(self) -> int:
        """The position of the default."""
        position = _position(self.default, self.values)
        if position is None:
            raise ValueError(f"the default of {self.label}, {self.default!r}, is not in its values")
        return position

    def widget(self, *, while_dragging: bool) -> widgets.Widget:
        """Its `index` is a position in `values`."""
        shared = dict(
            options=[(label, position) for position, label in enumerate(self.labels)],
            index=self.home,
            description=self.label,
            layout={"margin": "2px 32px 2px 0"},
        )
        if not _is_number(self.default) and len(self.values) <= MOST_BUTTONS:
            style = {"button_width": "auto", "description_width": "initial"}
            return widgets.ToggleButtons(style=style, **shared)
        return widgets.SelectionSlider(
            continuous_update=while_dragging, style={"description_width": "initial"}, **shared
        )


def controls_for(draw: Callable[..., Any], choices: Mapping[str, Any]) -> dict[str, Control]:
    """A control for each list of values. It starts at the default of that argument of `draw`."""
    signature = inspect.signature(draw)
    try:
        signature.bind_partial(**choices)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise TypeError(f"{name_of(draw)}() {error}. Its arguments: {known}") from None
    try:
        signature.bind(**choices)
    except TypeError as error:
        raise TypeError(
            f"{name_of(draw)}() is {error}. Give it a default, or give explore its values"
        ) from None
    defaults = {name: parameter.default for name, parameter in signature.parameters.items()}
    return {
        name: control_for(name, values, defaults.get(name, inspect.Parameter.empty))
        for name, values in choices.items()
    }


def control_for(label: str, choices: Any, default: Any) -> Control:
    """A control over a list of values, or over a dict from names to values."""
    if isinstance(choices, Control):
        return choices
    values = _listed(label, choices.values() if isinstance(choices, Mapping) else choices)
    position = _position(default, values)
    if isinstance(choices, Mapping):
        return Control(label, values, values[position or 0], [str(name) for name in choices])
    if position is None:
        position = _place_for(default, values)
        if position is not None:
            values.insert(position, default)
    return Control(label, values, values[position or 0], _names(values))


def _listed(label: str, choices: Any) -> list[Any]:
    if isinstance(choices, np.ndarray) and choices.ndim <= 1:
        choices = choices.tolist()
    if isinstance(choices, str | bytes) or not isinstance(choices, Iterable):
        raise TypeError(
            f"{label} needs a list of values, such as {label}=[1, 2, 3] or "
            f"{label}=np.linspace(0, 1, 11), not {choices!r}"
        )
    if isinstance(choices, Set):
        choices = sorted(choices, key=lambda value: value if _is_number(value) else str(value))
    values = list(islice(choices, MOST_VALUES + 1))
    if not values:
        raise ValueError(f"{label} has no values: give it at least one")
    if len(values) > MOST_VALUES:
        raise ValueError(f"{label} has more than {MOST_VALUES:,} values: give it fewer")
    return values


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _position(wanted: Any, values: Sequence[Any]) -> int | None:
    """Where a value is. Rounding is forgiven: np.linspace(0, 1, 11)[3] is not exactly 0.3."""
    for position, value in enumerate(values):
        if value is wanted or (isinstance(wanted, Real | str | tuple) and _equal(value, wanted)):
            return position
    if not _is_number(wanted):
        return None
    numbers = {position: value for position, value in enumerate(values) if _is_number(value)}
    low = min(numbers.values(), default=0)
    high = max(numbers.values(), default=0)
    # A range that crosses zero can miss it by a rounding error of its ends.
    near_zero = ROUNDING * min(-low, high) if low < 0 < high < math.inf else 0
    for position, value in numbers.items():
        if math.isclose(value, wanted, rel_tol=ROUNDING, abs_tol=near_zero):
            return position
    return None


def _equal(first: Any, second: Any) -> bool:
    return not isinstance(first, np.ndarray) and bool(first == second)


def _place_for(default: Any, values: list[Any]) -> int | None:
    """Where to add a default that the values lack. None if it is of another kind than they."""
    if _is_number(default) and all(map(_is_number, values)):
        if values[0] > values[-1]:
            return sum(value > default for value in values)
        return sum(value < default for value in values)
    if isinstance(default, str) and all(isinstance(value, str) for value in values):
        return 0
    return None


def _names(values: list[Any]) -> list[str]:
    """Short labels, with as many digits as it takes to tell the numbers apart.

    Labels that are still equal get their place in the list.
    """
    zero = _position(0.0, values)
    if zero is not None and isinstance(values[zero], float):
        values = [*values[:zero], 0, *values[zero + 1 :]]  # not 5.551e-17
    distinct = len({_name(value, 17) for value in values})
    for digits in range(4, 18):
        names = [_name(value, digits) for value in values]
        if len(set(names)) == distinct:
            break
    uses = Counter(names)
    return [name if uses[name] == 1 else f"{name} #{i}" for i, name in enumerate(names, 1)]


def _name(value: Any, digits: int) -> str:
    if _is_number(value) and not isinstance(value, Integral):
        return f"{float(f'{float(value):.{digits}g}'):.{max(digits, 6)}g}"  # 20000, not 2e+04
    if isinstance(getattr(value, "dist", None), rv_continuous | rv_discrete):
        arguments = [*map(str, value.args), *(f"{k}={v}" for k, v in value.kwds.items())]
        return f"{value.dist.name}({', '.join(arguments)})"
    name = str(getattr(value, "__name__", value))
    readable = isinstance(value, str) or (len(name) <= LONGEST_NAME and "<" not in name)
    return name if readable else "function" if callable(value) else type(value).__name__

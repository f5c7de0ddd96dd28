"""Argument checks. Each returns the value in the form the code needs, or names what is wrong."""

from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Mask = NDArray[np.bool_]


def number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}")
    return float(value)


def integer(name: str, value: Any, minimum: int) -> int:
    """Accept whole numbers however they are written, so that ``budget=1e6`` works."""
    if not number(name, value).is_integer() or value < minimum:
        raise ValueError(f"{name} must be a whole number, at least {minimum}, got {value!r}")
    return int(value)


def level(beta: Any) -> float:
    if 0 < number("beta", beta) < 1:
        return float(beta)
    hint = f"; for {beta:g}% write {beta / 100:g}" if 1 < beta < 100 else ""
    raise ValueError(f"beta must lie strictly between 0 and 1, got {beta!r}{hint}")


def choice(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, known))}")
    return value


def function(name: str, value: Any) -> None:
    if not callable(value):
        raise ValueError(f"{name} must be a function, got {value!r}")


def real(name: str, values: Any) -> Array:
    try:
        if np.iscomplexobj(values) or np.ma.is_masked(values):
            raise TypeError("some entries are complex or masked")
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError("its entries are dates or times")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def finite(name: str, values: Any) -> Array:
    array = real(name, values)
    if not np.isfinite(array).all():
        cause = "NaN" if np.isnan(array).any() else "infinity"
        where = np.argwhere(np.isnan(array) if cause == "NaN" else np.isinf(array))[0]
        place = f", first at index {where.tolist()}" if array.ndim else ""
        raise ValueError(f"{name} contains {cause}{place}; every entry must be finite")
    return array


def shaped(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    array = finite(name, values)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    return array


def vector(name: str, values: Any) -> Array:
    """Accept a number, a sequence or a single column, and return a non-empty 1-D array."""
    array = finite(name, values)
    if array.size == 0:
        raise ValueError(f"{name} is empty; it needs at least one value")
    if array.ndim > 1 and array.shape[1:] != (1,):
        raise ValueError(f"{name} must be one-dimensional or one column, got shape {array.shape}")
    return array.ravel()


def weights(name: str, values: Any, count: int, of: str) -> Array:
    """Relative probabilities of `count` things, scaled so that the largest is 1."""
    mass = np.ones(count) if values is None else vector(name, values)
    if len(mass) != count:
        raise ValueError(f"{name} has length {len(mass)}, but there are {count} {of}")
    if mass.min() < 0:
        raise ValueError(f"{name} must not be negative, got {mass.min():g}")
    if mass.max() == 0:
        raise ValueError(f"{name} are all zero; at least one must be positive")
    return mass / mass.max()


def labels(values: Any) -> Any:
    """The row labels of a pandas Series or DataFrame, or None for anything else."""
    return values.index if hasattr(values, "iloc") else None


def aligned(name: str, values: Any, of: str, reference: Any) -> Any:
    """`values` in the order of the rows of `reference`, if both have pandas labels.

    Different labels are an error, unless one side has only the default labels 0, 1, 2, ...
    Then, as for plain arrays, the entries are matched by position.
    """
    given, wanted = labels(values), labels(reference)
    if given is None or wanted is None or len(given) != len(wanted) or given.equals(wanted):
        return values
    if wanted.is_unique and set(wanted) == set(given):
        return values.iloc[given.get_indexer(wanted)]
    default = list(range(len(given)))
    if list(given) == default or list(wanted) == default:
        return values
    unmatched = set(given) ^ set(wanted)
    if unmatched:
        cause = f"only one of them has the label {min(unmatched, key=str)!r}"
    else:
        cause = "some labels are repeated"
    raise ValueError(
        f"the labels of {name} cannot be matched with those of {of}: {cause}. "
        f"To match them by position, pass {name}.to_numpy()"
    )


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def non_negative(name: str, value: Any) -> float:
    if number(name, value) < 0:
        raise ValueError(f"{name} must not be negative, got {value!r}")
    return float(value)


def jobs(value: Any) -> int:
    return -1 if value == -1 else integer("jobs", value, 1)

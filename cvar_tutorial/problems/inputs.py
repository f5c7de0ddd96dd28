"""The random input xi, given as a function, as scipy.stats distributions, or as a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from .quantiles import Quantile, exact_quantile, fast_quantile

LOWEST_LEVEL = 2.0**-54  #: replaces a random level of 0, whose quantile can be infinite


@dataclass
class Drawn:
    """Only known through draws."""

    function: Callable[[np.random.Generator, int], Any]

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        xi = checks.finite("the result of sample", self.function(rng, size))
        if xi.ndim != 2 or len(xi) != size:
            raise ValueError(f"the result of sample must have shape ({size}, d), got {xi.shape}")
        return xi


@dataclass(frozen=True)
class Constant:
    """A number among the distributions."""

    value: float

    def ppf(self, levels: Any) -> Array:
        return np.full(np.shape(levels), self.value)


class Independent:
    """One distribution for each column. Any points in the unit cube can be turned into draws."""

    def __init__(self, distributions: Sequence[Any]) -> None:
        self.dimension = 0
        self.bounded = True
        self._columns: dict[Any, list[list[int]]] = {}  # [norm()] * 50 then takes one call
        self._fast: dict[Any, Quantile] = {}  # filled when the first draws are made
        self._distributions: dict[Any, Any] = {}
        for i, each in enumerate(distributions):
            distribution = Constant(float(each)) if isinstance(each, Real) else each
            quantile = exact_quantile(distribution)
            try:
                width = checks.vector("its median", quantile(0.5)).size
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"sample[{i}] must be a number, or a scipy.stats distribution of one variable "
                    f"with valid parameters, such as gamma(3), got {each!r}"
                ) from error
            columns = list(range(self.dimension, self.dimension + width))
            self._columns.setdefault(quantile, []).append(columns)
            self._distributions[quantile] = distribution
            self.dimension += width
            self.bounded &= bool(np.isfinite([quantile(0.0), quantile(1.0)]).all())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fast": {}}  # a copy builds its own approximations

    def from_unit(self, points: Array) -> Array:
        xi = np.empty_like(points)
        for quantile, columns in self._columns.items():
            if quantile not in self._fast:
                self._fast[quantile] = fast_quantile(self._distributions[quantile])
            xi[:, columns] = self._fast[quantile](points[:, columns])
        return checks.finite("the result of sample", xi)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.from_unit(np.maximum(rng.random((size, self.dimension)), LOWEST_LEVEL))


class Table:
    """Finitely many scenarios, one a row. Those of probability zero are left out."""

    def __init__(self, scenarios: Any, probabilities: Any) -> None:
        _check_columns(scenarios)
        rows = checks.finite("scenarios", scenarios)
        if rows.ndim not in (1, 2) or not rows.size:
            raise ValueError(f"scenarios must have shape (M, d), one a row, got {rows.shape}")
        probabilities = checks.aligned("probabilities", probabilities, "scenarios", scenarios)
        mass = checks.weights("probabilities", probabilities, len(rows), "scenarios")
        self.rows = rows.reshape(len(rows), -1)[mass > 0]
        self.probabilities = mass[mass > 0] / mass.sum()

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.rows[rng.choice(len(self.rows), size, p=self.probabilities)]


def _check_columns(scenarios: Any) -> None:
    """Refuse the columns of a pandas or polars table that hold dates or text."""
    if hasattr(scenarios, "collect"):
        raise ValueError("scenarios is a lazy table; pass scenarios.collect()")
    if not hasattr(scenarios, "columns"):
        return
    for column, dtype in zip(scenarios.columns, scenarios.dtypes, strict=True):
        if hasattr(dtype, "kind"):  # pandas
            holds_numbers = dtype.kind in "biuf"
        else:
            holds_numbers = dtype.is_numeric() or dtype.to_python() is bool
        if not holds_numbers:
            raise ValueError(f"scenarios must hold numbers, but column {column!r} is {dtype}")


Inputs = Drawn | Independent | Table


def inputs_from(sample: Any, scenarios: Any, probabilities: Any) -> Inputs:
    if (sample is None) == (scenarios is None):
        given = "neither" if sample is None else "both"
        raise ValueError(f"give exactly one of sample and scenarios, got {given}")
    if scenarios is not None:
        return Table(scenarios, probabilities)
    if probabilities is not None:
        raise ValueError("probabilities belong to scenarios; they cannot be combined with sample")
    if getattr(sample, "__name__", "") == "rvs":
        sample = getattr(sample, "__self__", sample)
    if exact_quantile(sample):
        return Independent([sample])
    if isinstance(sample, list | tuple) and not all(isinstance(each, Real) for each in sample):
        return Independent(sample)
    if hasattr(sample, "rvs"):  # a joint distribution, such as multivariate_normal
        return Drawn(partial(_joint_draws, sample))
    if not callable(sample):
        raise ValueError(
            "sample must be a function (rng, M) -> (M, d) or a list of scipy.stats distributions, "
            f"got {type(sample).__name__}. A table goes in scenarios"
        )
    return Drawn(sample)


def _joint_draws(distribution: Any, rng: np.random.Generator, size: int) -> Array:
    """SciPy leaves out an axis of length 1, and a draw may be a matrix. `Drawn` checks the rest."""
    xi = np.asarray(distribution.rvs(size=size, random_state=rng))
    return xi.reshape(size, -1) if size == 1 or xi.shape[:1] == (size,) else xi

"""Quantile functions that are fast enough for a million draws.

For some distributions, SciPy finds each quantile by a search of its own, which takes milliseconds.
Such a quantile function is replaced by an approximation that is built once. The quantiles of a
discrete distribution are looked up in a table.
"""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array

Quantile = Callable[[Any], Array]

LEVELS = (np.arange(17) + 0.5) / 17  #: where a quantile function is timed and compared
SLOW = 1e-4  #: seconds for one quantile; a formula takes under 2e-5, and a search over 3e-4
ACCURACY = 1e-6  #: the error allowed at LEVELS, as a share of the range of those quantiles
EXTREME = 1e-10  #: a tail with this probability is practically never drawn
TABULATED = 10_000  #: values of a discrete distribution; larger ones use the exact function


def exact_quantile(distribution: Any) -> Any:
    """The quantile function of either kind of SciPy distribution, or None."""
    return getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)


def fast_quantile(distribution: Any) -> Quantile:
    """A faster function with the same quantiles if one is found, or else the exact one."""
    exact = exact_quantile(distribution)
    if np.ndim(exact(0.5)) > 0:
        return exact
    methods: list[Callable[[Any], Quantile]] = [_tabulated] if hasattr(distribution, "pmf") else []
    if _is_slow(exact):
        methods += [_polynomial_without_tails, _polynomial]
    for approximate in methods:
        # Each fails on a distribution that it does not suit.
        with (
            warnings.catch_warnings(action="ignore"),
            suppress(AttributeError, RuntimeError, ValueError),
        ):
            candidate = approximate(distribution)
            expected = exact(LEVELS)
            if np.abs(candidate(LEVELS) - expected).max() <= ACCURACY * np.ptp(expected):
                return candidate
    return exact


def _is_slow(quantile: Quantile) -> bool:
    """Other programs can delay one call, so it must be slow twice."""
    for _ in range(2):
        start = time.perf_counter()
        quantile(LEVELS)
        if time.perf_counter() - start < SLOW * len(LEVELS):
            return False
    return True


def _polynomial(distribution: Any, domain: Any = None) -> Quantile:
    """Piecewise polynomial interpolation of the quantiles, with an error of 1e-10 in the level."""
    from scipy.stats.sampling import NumericalInversePolynomial  # slow to load

    return NumericalInversePolynomial(
        distribution,
        center=float(exact_quantile(distribution)(0.5)),
        domain=distribution.support() if domain is None else domain,
    ).ppf


def _polynomial_without_tails(distribution: Any) -> Quantile:
    """The first choice, since a periodic density is not zero outside its range."""
    return _polynomial(distribution, exact_quantile(distribution)([EXTREME, 1 - EXTREME]))


def _tabulated(distribution: Any) -> Quantile:
    exact = exact_quantile(distribution)
    values = exact(EXTREME) + np.arange(TABULATED)
    cumulative = distribution.cdf(values[0] - 1) + np.cumsum(distribution.pmf(values))
    count = min(int(np.searchsorted(cumulative, 1 - EXTREME)) + 1, TABULATED)
    if abs(cumulative[count - 1] - distribution.cdf(values[count - 1])) > EXTREME:
        raise ValueError("the distribution has values that are not whole numbers apart")
    return _Lookup(values[:count].copy(), cumulative[:count].copy(), exact)


@dataclass
class _Lookup:
    """The quantile function of a distribution on the integers."""

    values: Array
    cumulative: Array
    exact: Quantile

    def __call__(self, levels: Array) -> Array:
        quantiles = self.values.take(np.searchsorted(self.cumulative, levels), mode="clip")
        outside = (levels < EXTREME) | (levels > self.cumulative[-1])
        if outside.any():
            quantiles[outside] = self.exact(levels[outside])
        return quantiles

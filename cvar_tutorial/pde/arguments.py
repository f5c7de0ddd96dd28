"""From a user's matrices and functions to a model, or to an error that names the cause."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .. import checks
from ..checks import Array
from ..problems.inputs import Independent
from .factor import definite
from .stability import Stability


def matrix(name: str, given: Any, rows: int | None = None) -> Any:
    given = given if sparse.issparse(given) else checks.finite(name, given)
    if given.ndim != 2 or 0 in given.shape or rows not in (None, given.shape[0]):
        wanted = f"with {rows} rows, one for each unknown of terms[0]" if rows else "with entries"
        raise ValueError(f"{name} must be a matrix {wanted}, got shape {given.shape}")
    checks.finite(name, sparse.csr_array(given).data)
    return sparse.csr_array(given, dtype=float, copy=True)


def symmetric(name: str, given: Any, rows: int | None = None) -> Any:
    given = matrix(name, given, rows)
    if given.shape[0] != given.shape[1]:
        raise ValueError(f"{name} must be square, got shape {given.shape}")
    scale = np.sqrt(abs(given).max(axis=1).toarray().ravel())  # by rows: penalties may be 1e30
    gap = (given - given.T).tocoo()
    wrong = abs(gap.data) > 1e-10 * np.maximum(scale[gap.row] * scale[gap.col], _typical(given))
    if wrong.any():
        i, j = gap.row[wrong][0], gap.col[wrong][0]
        raise ValueError(
            f"{name} is not symmetric: entry ({i}, {j}) is {given[i, j]:g} but ({j}, {i}) is "
            f"{given[j, i]:g}. Convection is not covered, and a fixed node must lose its column "
            "as well as its row"
        )
    return sparse.csr_array((given + given.T) / 2)


def require_semidefinite(name: str, given: Any, advice: str) -> None:
    slack = 1e-10 * (abs(given.diagonal()) + _typical(given))
    if not definite(given + sparse.diags(slack)):
        raise ValueError(f"{name} is indefinite or negative, not positive semidefinite. {advice}")


def _typical(given: Any) -> float:
    return float(np.median(abs(given.data[given.data != 0]))) if given.data.any() else 1.0


def field(name: str, given: Any, size: int) -> Array:
    values = checks.finite(name, 0 if given is None else given)
    values = checks.vector(name, values) if values.ndim else np.full(size, values)
    return checks.shaped(f"{name}, one entry for each unknown,", values, (size,)).copy()


def pilot_draws(inputs: Any) -> Array:
    """Typical draws, then a table's rows or each distribution's two far ends."""
    xi = inputs.sample(np.random.default_rng(0), 1000)
    if isinstance(inputs, Independent):
        ends = np.kron([[-1], [1]], np.eye(inputs.dimension)) * (0.5 - 1e-9)
        return np.vstack([xi, inputs.from_unit(0.5 + ends)])
    return np.vstack([xi, getattr(inputs, "rows", xi[:0])])


@dataclass
class Coefficients:
    """The user's functions of xi, checked at every call."""

    function: Callable[[Array], Any]
    count: int
    coercivity: Any = None
    typical: Any = None  #: the coefficients of X

    def theta(self, xi: Array) -> Array:
        shape = (len(xi), self.count)
        name = "the result of coefficients (a row for each sample, a column for each term)"
        theta = checks.shaped(name, self.function(xi.copy()), shape) if len(xi) else np.empty(shape)
        if self.coercivity is None and (theta <= 0).any():
            j, q = np.argwhere(theta <= 0)[0]
            raise ValueError(
                f"the coefficient of terms[{q}] must be positive, but it is {theta[j, q]:.3g} at "
                f"xi = {xi[j]}. Keep it positive (a lognormal is), or give coercivity"
            )
        return theta

    def alpha(self, xi: Array, theta: Array) -> Array:
        """With semidefinite terms, A(xi) >= X times the least ratio of their coefficients."""
        if self.coercivity is None or not len(xi):
            return np.min(theta.T / self.typical[:, None], axis=0)
        alpha = checks.shaped("the result of coercivity", self.coercivity(xi.copy()), (len(xi),))
        if alpha.min() <= 0:
            at = f"{alpha.min():.3g} at xi = {xi[alpha.argmin()]}"
            raise ValueError(f"coercivity must be positive, but it is {at}")
        return alpha


def certify(
    terms: list[Any], function: Any, coercivity: Any, observation: Any, pilot: Array
) -> tuple[Coefficients, Stability]:
    """Establish the assumptions of the bound; a user's coercivity can only be spot-checked."""
    checks.function("coefficients", function)
    norm, name = terms[0], "terms[0], against which coercivity is measured unless it is (X, alpha),"
    if isinstance(coercivity, tuple) and len(coercivity) == 2:
        name = "coercivity's matrix"
        norm, coercivity = symmetric(name, coercivity[0], norm.shape[0]), coercivity[1]
    coefficients = Coefficients(function, len(terms), coercivity)
    theta = coefficients.theta(pilot)
    coefficients.typical = np.median(theta, axis=0)
    if coercivity is None:
        for q, term in enumerate(terms):
            require_semidefinite(f"terms[{q}]", term, "Check its sign, or give coercivity")
        norm, name = _combined(terms, coefficients.typical), "the sum of the terms"
    else:
        checks.function("coercivity", coercivity)
    try:
        stability = Stability(norm, observation)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{name} is singular or indefinite. Were the boundary conditions forgotten? Remove the "
            "fixed and unused nodes from every matrix and vector"
        ) from None
    alpha = coefficients.alpha(pilot, theta)
    for j in {0, 1, 2, int(alpha.argmin()), int(alpha.argmax())} if coercivity else ():
        if not definite(_combined(terms, theta[j]) - 0.999 * alpha[j] * norm):
            raise ValueError(
                f"coercivity is too large: at xi = {pilot[j]}, A(xi) is less than {alpha[j]:.3g} "
                f"times {name.split(',')[0]}"
            )
    return coefficients, stability


def _combined(terms: list[Any], theta: Array) -> Any:
    return sum(float(weight) * term for weight, term in zip(theta, terms, strict=True))

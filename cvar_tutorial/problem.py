"""What the optimiser needs of a problem, and a way to supply it as plain functions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import Array, Mask
from .run import Budget


@dataclass
class Evaluation:
    """The full model on one batch. Gradients are asked for later, once the tail is known."""

    losses: Array
    gradients: Callable[[Mask], Array]
    snapshots: Callable[[], Any] = lambda: None  #: whatever the problem's `Modeller` learns from


@dataclass
class Feedback:
    """What one iteration can tell the surrogate of the next."""

    xi: Array  #: the samples given to the full model
    evaluation: Evaluation
    active: Mask  #: which of them had g' > 0
    rejected: Array  #: some draws that were turned away
    rescale_error: float  #: below 1 asks for smaller error bars, above 1 allows larger ones


class Surrogate(Protocol):
    """A cheap model of the loss at one control z."""

    @property
    def size(self) -> int: ...

    def predict(self, xi: Array) -> tuple[Array, Array]:
        """Approximate losses and bounds with |loss - approx| <= bound, equation (13)."""

    def gradients(self, xi: Array) -> Array:
        """Approximate gradients. They need no bound."""


#: Gives the surrogate for a new control, and pays for any full solves that takes.
Modeller = Callable[[Array, Feedback, Budget], Surrogate]


class Problem(ABC):
    """A loss f(z, xi) with control z and random input xi. Arrays hold one sample a row."""

    z0: Array

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Independent draws of xi from its density rho, shape (size, d)."""

    @abstractmethod
    def losses(self, z: ArrayLike, xi: ArrayLike) -> Array:
        """f(z, xi), shape (M,)."""

    @abstractmethod
    def gradients(self, z: ArrayLike, xi: ArrayLike) -> Array:
        """The gradient of f in z, in the inner product of `inner`, shape (M, n)."""

    @abstractmethod
    def modeller(self, *, gradients: bool, recycle: bool) -> Modeller:
        """A source of surrogates for one run, or a ValueError that says what is missing."""

    def evaluate(self, z: Array, xi: Array, *, eager: bool) -> Evaluation:
        """`eager` hints that most gradients will be wanted, for problems that can share work."""
        return Evaluation(self.losses(z, xi), lambda rows: self.gradients(z, xi[rows]))

    def project(self, z: Array) -> Array:
        """The admissible control nearest to z."""
        return z

    def inner(self, a: Array, b: Array) -> Array:
        """The inner product of controls, row by row."""
        return np.einsum("...i,...i", a, b)

    def norm(self, z: ArrayLike) -> Any:
        """The norm of a control, or of each row of an array of controls."""
        z = checks.finite("z", z)
        if z.shape[-1:] != self.z0.shape:
            raise ValueError(f"z must have {len(self.z0)} entries a row, got shape {z.shape}")
        return np.sqrt(self.inner(z, z))


class CustomProblem(Problem):
    """A problem given as functions. Everything they return is checked.

    Parameters
    ----------
    loss, gradient : (z, xi) -> (M,) and (M, n)
    sample : (rng, M) -> (M, d)
        It must take its randomness from `rng`, or seeds will not reproduce a run.
    z0 : (n,) array
    project : z -> z, optional
        The Euclidean projection onto a convex set of admissible controls.
    surrogate : (z, xi) -> (approx, bound), optional
        Each of shape (M,), with |loss - approx| <= bound.
    surrogate_gradient : (z, xi) -> (M, n), optional
        A cheap approximation of `gradient`.
    """

    def __init__(
        self,
        *,
        loss: Callable[[Array, Array], ArrayLike],
        gradient: Callable[[Array, Array], ArrayLike],
        sample: Callable[[np.random.Generator, int], ArrayLike],
        z0: ArrayLike,
        project: Callable[[Array], ArrayLike] | None = None,
        surrogate: Callable[[Array, Array], tuple[ArrayLike, ArrayLike]] | None = None,
        surrogate_gradient: Callable[[Array, Array], ArrayLike] | None = None,
    ) -> None:
        required = dict(loss=loss, gradient=gradient, sample=sample)
        optional = dict(project=project, surrogate=surrogate, surrogate_gradient=surrogate_gradient)
        self._functions: dict[str, Any] = required | {
            name: given for name, given in optional.items() if given is not None
        }
        for name, given in self._functions.items():
            checks.function(name, given)
        self.z0 = checks.vector("z0", z0).copy()

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        xi = checks.finite("the result of sample", self._functions["sample"](rng, size))
        if xi.ndim != 2 or len(xi) != size:
            raise ValueError(f"the result of sample must have shape ({size}, d), got {xi.shape}")
        return xi

    def losses(self, z: ArrayLike, xi: ArrayLike) -> Array:
        return self._per_sample("loss", z, xi, ())

    def gradients(self, z: ArrayLike, xi: ArrayLike) -> Array:
        return self._per_sample("gradient", z, xi, self.z0.shape)

    def project(self, z: Array) -> Array:
        if "project" not in self._functions:
            return z
        projected = self._functions["project"](z.copy())
        return checks.shaped("the result of project", projected, z.shape).copy()

    def modeller(self, *, gradients: bool, recycle: bool) -> Modeller:
        needed = {"surrogate": "(z, xi) -> (approx, bound)"}
        if gradients:
            needed["surrogate_gradient"] = "(z, xi) -> (M, n)"
        if missing := [f"{k}: {v}" for k, v in needed.items() if k not in self._functions]:
            raise ValueError(
                f"this method needs CustomProblem's {' and '.join(missing)}. "
                "method='plain' and method='learned' work without a surrogate"
            )
        if recycle:
            raise ValueError("recycle=True needs a reduced basis, and a CustomProblem has none")
        return lambda z, feedback, budget: _CustomSurrogate(self, z)

    def _call(self, name: str, z: ArrayLike, xi: Array) -> Any:
        """Pass copies, so that a function that works in place cannot corrupt the run."""
        return self._functions[name](checks.shaped("z", z, self.z0.shape).copy(), xi.copy())

    def _per_sample(self, name: str, z: ArrayLike, xi: ArrayLike, each: tuple[int, ...]) -> Array:
        xi = checks.finite("xi", xi)
        if xi.ndim != 2:
            raise ValueError(f"xi must have shape (M, d), one sample a row, got {xi.shape}")
        return checks.shaped(f"the result of {name}", self._call(name, z, xi), (len(xi), *each))


@dataclass
class _CustomSurrogate:
    problem: CustomProblem
    z: Array
    size: int = 0

    def predict(self, xi: Array) -> tuple[Array, Array]:
        result = self.problem._call("surrogate", self.z, xi)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise ValueError("surrogate must return a pair (approx, bound), each of shape (M,)")
        approx = checks.shaped("the surrogate's approx", result[0], (len(xi),))
        bound = checks.shaped("the surrogate's bound", result[1], (len(xi),))
        if (bound < 0).any():
            raise ValueError(f"the surrogate's bound must not be negative, got {bound.min():g}")
        return approx, bound

    def gradients(self, xi: Array) -> Array:
        return self.problem._per_sample("surrogate_gradient", self.z, xi, self.z.shape)

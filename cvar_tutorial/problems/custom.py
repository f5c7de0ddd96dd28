"""A problem given as the user's own functions."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from .base import Evaluation, Modeller, Problem
from .constraints import check_projection
from .simulator import Simulator


class CustomProblem(Problem):
    """A problem given as functions. Everything they return is checked.

    Parameters
    ----------
    loss : (z, xi) -> (M,)
    gradient : (z, xi) -> (M, n), or True if `loss` returns the pair (loss, gradient)
        It may be left out of a problem that is only given to `evaluate`.
    z0 : (n,) array
    sample : (rng, M) -> (M, d), or a list of independent scipy.stats distributions
        A function must take its randomness from `rng`, or seeds will not reproduce a run.
    scenarios, probabilities : (M, d) array or DataFrame, and optionally (M,) array
        A table in place of `sample`.
    bounds, constraints : as scipy.optimize.minimize takes them; linear constraints only
    project : z -> z
        In place of those: the nearest point of a convex set of admissible controls.
    l1 : weights, or the tuple (weights, centre); each is a number or an (n,) array
        Adds sum_i weights_i |z_i - centre_i| to the loss. Leave it out of all your functions.
    inner : (n, n) matrix E, dense or sparse
        The controls' inner product. Gradients must then be in it: E^-1 times the derivatives.
    vectorized : False if the functions of (z, xi) take one sample, of shape (d,)
    on_failure : "raise", or "skip" to leave out and count the samples that give no finite result
    surrogate : (z, xi) -> (approx, bound)
        Each of shape (M,), with |loss - approx| <= bound.
    surrogate_gradient : (z, xi) -> (M, n)
        A cheap approximation of `gradient`.
    """

    def __init__(
        self,
        *,
        loss: Callable[[Array, Array], Any],
        gradient: Callable[[Array, Array], ArrayLike] | bool | None = None,
        z0: ArrayLike,
        sample: Any = None,
        scenarios: Any = None,
        probabilities: ArrayLike | None = None,
        bounds: Any = None,
        constraints: Any = (),
        project: Callable[[Array], ArrayLike] | None = None,
        l1: Any = None,
        inner: Any = None,
        vectorized: bool = True,
        on_failure: str = "raise",
        surrogate: Callable[[Array, Array], tuple[ArrayLike, ArrayLike]] | None = None,
        surrogate_gradient: Callable[[Array, Array], ArrayLike] | None = None,
    ) -> None:
        self._functions: dict[str, Any] = {"loss": loss}
        self._returns_pair = gradient is True
        if gradient is not True and gradient is not None:
            self._functions["gradient"] = gradient
        optional = dict(project=project, surrogate=surrogate, surrogate_gradient=surrogate_gradient)
        self._functions |= {name: given for name, given in optional.items() if given is not None}
        for name, given in self._functions.items():
            checks.function(name, given)
        if project is not None and (bounds is not None or constraints):
            raise ValueError("give either project, or bounds and constraints, but not both")
        self.skips = checks.choice("on_failure", on_failure, ("raise", "skip")) == "skip"
        self._simulator = Simulator(checks.flag("vectorized", vectorized))
        self._describe(
            z0=z0,
            sample=sample,
            scenarios=scenarios,
            probabilities=probabilities,
            inner=inner,
            bounds=bounds,
            constraints=constraints,
            l1=l1,
        )

    def smooth_losses(self, z: ArrayLike, xi: ArrayLike) -> Array:
        return self._call("loss", z, xi, keep=1)[0]

    def smooth_gradients(self, z: ArrayLike, xi: ArrayLike) -> Array:
        if self._returns_pair:
            return self._call("loss", z, xi)[1]
        if "gradient" not in self._functions:
            raise ValueError(
                "this problem has no gradient, so only ct.evaluate can use it. To optimise, give "
                "CustomProblem gradient=(z, xi) -> (M, n), or gradient=True if loss returns both"
            )
        return self._call("gradient", z, xi)[0]

    def evaluate(self, z: Array, xi: Array, *, eager: bool) -> Evaluation:
        if not self._returns_pair:
            return super().evaluate(z, xi, eager=eager)
        losses, gradients = self._call("loss", z, xi)
        return Evaluation(losses, lambda rows: gradients[rows])

    def project(self, z: Array) -> Array:
        if "project" not in self._functions:
            return super().project(z)
        projected = self._functions["project"](z.copy())
        return checks.shaped("the result of project", projected, z.shape).copy()

    @property
    def has_own_projection(self) -> bool:
        return "project" in self._functions or type(self).project is not CustomProblem.project

    def screening_pays(self, draws: int) -> bool:
        return "surrogate" in self._functions

    def for_run(self, jobs: int) -> "CustomProblem":
        if "project" in self._functions:
            with np.errstate(all="ignore"):
                check_projection(self.project, self.inner, self.z0)
        if jobs == 1 and not self.skips:
            return self
        own = copy(self)
        own._simulator = Simulator(self._simulator.vectorized, jobs)
        own.failures = 0
        return own

    def modeller(self, *, gradients: bool, recycle: bool) -> Modeller:
        needed = {"surrogate": "(z, xi) -> (approx, bound)"}
        if gradients:
            needed["surrogate_gradient"] = "(z, xi) -> (M, n)"
        missing = [f"{k}: {v}" for k, v in needed.items() if k not in self._functions]
        if missing:
            raise ValueError(
                f"this method needs CustomProblem's {' and '.join(missing)}. "
                "method='plain' and method='learned' work without a surrogate"
            )
        if recycle:
            raise ValueError("recycle=True needs a reduced basis, and a CustomProblem has none")
        return lambda z, feedback, budget: _CustomSurrogate(self, z)

    def _call(self, name: str, z: ArrayLike, xi: ArrayLike, keep: int = 2) -> list[Array]:
        """The first `keep` results of one of the functions of (z, xi)."""
        z = checks.shaped("z", z, self.z0.shape)
        xi = checks.finite("xi", xi)
        if xi.ndim != 2:
            raise ValueError(f"xi must have shape (M, d), one sample a row, got {xi.shape}")
        shapes: dict[str, tuple[int, ...]] = {name: () if name == "loss" else z.shape}
        if name == "surrogate":
            shapes = {"approx": (), "bound": ()}
        elif name == "loss" and self._returns_pair:
            shapes["gradient"] = z.shape
        full = name in ("loss", "gradient")
        simulator = self._simulator if full else Simulator(self._simulator.vectorized)
        results = simulator.run(
            name, self._functions[name], shapes, keep, z, xi, full and self.skips
        )
        if full and self.skips:
            self.failures += int(np.isnan(results[0].reshape(len(xi), -1)[:, 0]).sum())
        return results


@dataclass
class _CustomSurrogate:
    problem: CustomProblem
    z: Array
    size: int = 0

    def predict(self, xi: Array) -> tuple[Array, Array]:
        approx, bound = self.problem._call("surrogate", self.z, xi)
        if (bound < 0).any():
            raise ValueError(f"the surrogate's bound must not be negative, got {bound.min():g}")
        return approx, bound

    def gradients(self, xi: Array) -> Array:
        return self.problem._call("surrogate_gradient", self.z, xi)[0]

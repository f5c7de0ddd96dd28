"""A problem given as finite element matrices, as the optimiser and the reader see it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..problems.base import Evaluation, Modeller, Problem
from ..problems.budget import Budget
from ..problems.inner_product import Metric
from . import arguments
from .basis import MAX_SIZE, AffineModeller, greedy
from .model import SNAPSHOTS, AffineModel
from .rom import ReducedModel

EAGER = 2**23  #: the most entries of gradients that are computed before they are asked for


class AffineProblem(Problem):
    """The state solves A(xi) y = b + B z, with A(xi) = sum_q theta_q(xi) A_q, and the loss is

        (y - target)' C (y - target) / 2 + nu z' E z / 2.

    Matrices are sparse or dense, with the fixed (Dirichlet) nodes removed.

    Parameters
    ----------
    terms : the symmetric matrices A_q
    coefficients : xi -> theta, from shape (M, d) to (M, Q)
        It may be nonlinear.
    load, control, observation : the vector b, and the matrices B and C
    target : a number or a vector, optional
    nu : float
        The price of control.
    inner : the matrix E, optional
        Norms and gradients are in this inner product; by default the identity.
    sample, scenarios, probabilities, bounds, constraints, z0
        As for `CustomProblem`; z0 is zero by default.
    coercivity : a function alpha of xi, or a pair (X, alpha), optional
        Needed unless the terms are positive semidefinite and their coefficients positive. It gives
        M positive numbers with A(xi) >= alpha(xi) X, where X is terms[0] if it is not given.
    """

    certified = True

    def __init__(
        self,
        *,
        terms: Sequence[Any],
        coefficients: Callable[[Array], ArrayLike],
        load: ArrayLike,
        control: Any,
        observation: Any,
        nu: float,
        target: ArrayLike | None = None,
        coercivity: Any = None,
        sample: Any = None,
        scenarios: Any = None,
        probabilities: Any = None,
        inner: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        z0: ArrayLike | None = None,
    ) -> None:
        if not isinstance(terms, Sequence) or not terms:
            raise ValueError("terms must be a list with one matrix for each coefficient")
        size = arguments.matrix("terms[0]", terms[0]).shape[0]
        terms = [arguments.symmetric(f"terms[{q}]", term, size) for q, term in enumerate(terms)]
        control = arguments.matrix("control", control, size)
        observation = arguments.symmetric("observation", observation, size)
        arguments.require_semidefinite("observation", observation, "Check its sign")
        if not observation.data.any():
            raise ValueError("observation is zero, so the loss does not depend on the state")
        load, target = arguments.field("load", load, size), arguments.field("target", target, size)
        n, nu = control.shape[1], checks.non_negative("nu", nu)
        z0 = np.zeros(n) if z0 is None else checks.vector("z0", z0)
        self._describe(
            z0=checks.shaped("z0, one entry for each column of control,", z0, (n,)),
            sample=sample,
            scenarios=scenarios,
            probabilities=probabilities,
            inner=inner,
            bounds=bounds,
            constraints=constraints,
        )
        pilot = arguments.pilot_draws(self.inputs)
        metric = self.metric or Metric.diagonal(np.ones(n))
        given, stability = arguments.certify(terms, coefficients, coercivity, observation, pilot)
        equation = (terms, given.theta, pilot.shape[1], load, control)
        self.model = AffineModel(*equation, observation, target, nu, metric, stability, given.alpha)
        self.certified = coercivity is None

    def losses(self, z: ArrayLike, xi: ArrayLike) -> Array:
        model = self.model
        return model.solve(model.check_z(z), model.check_xi(xi), adjoint=False).losses

    def gradients(self, z: ArrayLike, xi: ArrayLike) -> Array:
        model = self.model
        return model.solve(model.check_z(z), model.check_xi(xi), adjoint=True).gradients

    def state(self, z: ArrayLike, xi: ArrayLike) -> Array:
        """The solution y for one sample, of shape (d,)."""
        model, xi = self.model, checks.vector("xi", xi)[None]
        return model.solve(model.check_z(z), model.check_xi(xi), adjoint=False).states[0]

    def evaluate(self, z: Array, xi: Array, *, eager: bool) -> Evaluation:
        """An adjoint is cheap only while its factor is at hand, and factors are too big to keep."""
        if not eager:
            return super().evaluate(z, xi, eager=eager)
        head = len(xi) if len(xi) * len(z) <= EAGER else SNAPSHOTS
        solved = self.model.solve(z, xi[:head], adjoint=True)
        if head >= len(xi):
            return Evaluation(solved.losses, lambda rows: solved.gradients[rows], lambda: solved)
        losses = np.append(solved.losses, self.losses(z, xi[head:]))
        return Evaluation(losses, lambda rows: self.gradients(z, xi[rows]), lambda: solved)

    def modeller(self, *, gradients: bool, recycle: bool) -> Modeller:
        return AffineModeller(self.model, gradients=gradients, recycle=recycle)

    def screening_pays(self, draws: int) -> bool:
        """By operation counts, in the nanoseconds of `Factoriser.costs`."""
        model, count = self.model, len(self.model.terms)
        size = min(MAX_SIZE, 4 * min(model.dimension, count))  # the basis that screening needs
        columns, full = count * size, 30_000 + model.solver.costs[model.solver.kind]
        build = size * (full + 500_000) + len(model.source) * columns**2 / 4
        reduced = 300 + size**3 / 4 + columns**2 / 15
        return bool(2 * build + draws * reduced < 0.6 * draws * full)  # some are solved anyway


def build_rom(
    problem: AffineProblem,
    z: ArrayLike,
    training_xi: ArrayLike,
    *,
    tol: float = 1e-4,
    max_size: int | None = None,
) -> ReducedModel:
    """A reduced model of the loss at z, built by the greedy method.

    It grows until the bound Delta on the state's error is at most `tol` at every row of
    `training_xi`, or it has `max_size` functions, or only round-off is left. Whichever stops it,
    the bound that `predict` returns holds for every xi.
    """
    if not isinstance(problem, AffineProblem):
        kind = type(problem).__name__
        raise ValueError(f"problem must be a HeatProblem or an AffineProblem, got {kind}")
    model = problem.model
    z, training = model.check_z(z).copy(), model.check_xi(training_xi, "training_xi")
    if not len(training):
        raise ValueError("training_xi is empty; it needs at least one sample")
    max_size = len(training) if max_size is None else checks.integer("max_size", max_size, 1)
    empty = ReducedModel(model, z, np.empty((len(model.source), 0)))
    return greedy(empty, training, checks.positive("tol", tol), max_size, Budget())

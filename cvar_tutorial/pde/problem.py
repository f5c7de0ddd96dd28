"""A problem given as finite element matrices, as the optimiser and the reader see it."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .. import checks
from ..checks import Array, Mask
from ..problems.base import Evaluation, Modeller, Problem
from ..problems.budget import Budget
from ..problems.inner_product import Metric
from . import arguments
from .basis import AffineModeller, greedy, pod
from .coercivity import Coefficients, Symmetry, pilot_draws, symmetric_matrix
from .costs import Costs
from .model import SNAPSHOTS, AffineModel
from .rom import ReducedModel
from .stability import Stability

EAGER = 2**23  #: the most entries of gradients that are computed before they are asked for


class AffineProblem(Problem):
    """A linear PDE with random inputs. The state solves A(xi) y = b(xi) + B z, and the loss is

        (y - target)' C (y - target) / 2 + l' y + nu z' E z / 2.

    The matrix is A(xi) = sum_i a_i(xi) A_i. Matrices may be sparse or dense.

    Parameters
    ----------
    terms : the matrices A_i
        On the nodes that are not fixed, the symmetric part of each must be positive semidefinite.
        For a random field, give one COO matrix for each cell of the mesh.
    coefficients : xi -> a, from shape (M, d) to (M, Q)
        It may be nonlinear. A symmetric term needs a positive coefficient.
    load : the vector b, or a function of xi from shape (M, d) to (M, N), optional
    control : the matrix B
    fixed : a pair (nodes, values), optional
        The Dirichlet nodes. Their values are a number, a vector, or a function of xi with a row
        for each draw. All matrices and vectors, the state and the loss include these nodes.
    observation, target, linear : the matrix C, a number or a vector, and the vector l
        Give `observation`, `linear` or both.
    nu : float
        The regularisation parameter.
    inner : the matrix E, optional
        Norms and gradients are in this inner product; by default the identity.
    sample, scenarios, probabilities, bounds, constraints, l1, z0
        As for `CustomProblem`; z0 is zero by default.
    coercivity : a function kappa_min of xi, or a pair (K, kappa_min), optional
        Needed if a term or a coefficient has the wrong sign. It gives M positive numbers with
        v' A(xi) v >= kappa_min(xi) v' K v for all v. K is terms[0] if it is not given.
    """

    certified = True
    exact_gradient = True

    def __init__(
        self,
        *,
        terms: Sequence[Any],
        coefficients: Callable[[Array], ArrayLike],
        control: Any,
        nu: float,
        load: ArrayLike | Callable[[Array], ArrayLike] = 0,
        fixed: tuple[Any, Any] | None = None,
        observation: Any = None,
        target: ArrayLike | None = None,
        linear: ArrayLike | None = None,
        coercivity: Any = None,
        sample: Any = None,
        scenarios: Any = None,
        probabilities: Any = None,
        inner: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        l1: Any = None,
        z0: ArrayLike | None = None,
    ) -> None:
        given_terms = arguments.terms(terms)
        size = given_terms.size
        dirichlet = arguments.Dirichlet(fixed, size)
        free = dirichlet.free
        control = _control_matrix(control, free)
        observation, target, linear = _loss_data(observation, target, linear, free)
        random_source = None
        if callable(load):
            arguments.function_of_xi("load", load)
            random_source = partial(arguments.random_load, load, size)
        source = arguments.field("load", 0 if random_source else load, size)
        nu = checks.non_negative("nu", nu)

        controls = control.shape[1]
        z0 = np.zeros(controls) if z0 is None else checks.vector("z0", z0)
        self._describe(
            z0=checks.shaped("z0, one entry for each column of control,", z0, (controls,)),
            sample=sample,
            scenarios=scenarios,
            probabilities=probabilities,
            inner=inner,
            bounds=bounds,
            constraints=constraints,
            l1=l1,
        )

        typical_xi, extreme_xi = pilot_draws(self.inputs, len(given_terms))
        symmetry = Symmetry(given_terms, free)
        checked = Coefficients(symmetry, free, coefficients, coercivity, typical_xi)
        checked(typical_xi)  # a wrong sign is named here, before it can make K singular
        stability = _stability(checked, observation, linear, free)
        checked.try_out(symmetry, free, np.vstack([typical_xi, extreme_xi]))
        self.certified = coercivity is None
        self.model = AffineModel(
            terms=symmetry.terms,
            coefficients=checked,
            dimension=typical_xi.shape[1],
            source=source,
            control=control,
            observation=observation,
            target=target,
            linear=linear,
            nu=nu,
            metric=self.metric or Metric.diagonal(np.ones(controls)),
            stability=stability,
            kappa_min=checked.kappa_min,
            is_free=free,
            lift=dirichlet.lift,
            random_source=random_source,
            random_lift=dirichlet.random_lift if dirichlet.is_random else None,
            dual_corrected=True,
        )
        self.model.full_size = Costs(self.model).prefers_full_size()
        for function in (self.model.random_source, self.model.random_lift):
            if function:
                function(typical_xi[:7])  # so that a wrong shape is reported now

    def smooth_losses(self, z: ArrayLike, xi: ArrayLike) -> Array:
        model = self.model
        return model.solve(model.check_z(z), model.check_xi(xi), adjoint=False).losses

    def smooth_gradients(self, z: ArrayLike, xi: ArrayLike) -> Array:
        model = self.model
        return model.solve(model.check_z(z), model.check_xi(xi), adjoint=True).gradients

    def state(self, z: ArrayLike, xi: ArrayLike) -> Array:
        """The solution y at every node, for one draw xi of shape (d,)."""
        model = self.model
        xi = model.check_xi(checks.vector("xi", xi)[None])
        return model.solve(model.check_z(z), xi, adjoint=False).states[0] + model.lifts(xi)[:, 0]

    def evaluate(self, z: Array, xi: Array, *, eager: bool) -> Evaluation:
        """An adjoint is cheap only while its factor is at hand, and factors are too big to keep."""
        if not eager:
            return super().evaluate(z, xi, eager=eager)
        head = len(xi) if len(xi) * len(z) <= EAGER else SNAPSHOTS
        solved = self.model.solve(z, xi[:head], adjoint=True)
        if head >= len(xi):
            return Evaluation(solved.losses, lambda rows: solved.gradients[rows], lambda: solved)
        losses = np.append(solved.losses, self.smooth_losses(z, xi[head:]))
        return Evaluation(losses, lambda rows: self.smooth_gradients(z, xi[rows]), lambda: solved)

    def modeller(self, *, gradients: bool, recycle: bool) -> Modeller:
        model = self.model
        if model.full_size and not Costs(model).screening_pays(np.inf):
            is_random = model.random_source or model.random_lift
            cause = "random data" if is_random else f"{len(model.terms):,} terms"
            message = (
                f"Screening will save solves here, but probably no time. With {cause} the error "
                f"bound is computed on the mesh, and with only {model.size:,} nodes that costs "
                "about as much as a full solve. method='plain' does not screen, and ct.solve "
                "screens only where it pays."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return AffineModeller(model, gradients=gradients, recycle=recycle)

    def screening_pays(self, draws: int) -> bool:
        """By the operation counts of `costs.py`."""
        return Costs(self.model).screening_pays(draws)

    def is_its_model(self) -> bool:
        """False for a subclass with a loss or constraints of its own, which the ROM would miss."""
        names = "smooth_losses", "smooth_gradients", "evaluate", "project", "inner"
        return all(getattr(type(self), name) is getattr(AffineProblem, name) for name in names)


def _control_matrix(control: Any, free: Mask) -> Any:
    control = sparse.csr_array(arguments.entries("control", control, len(free)), dtype=float)
    if control.data.any() and not control[np.flatnonzero(free)].data.any():
        raise ValueError(
            "control acts only on fixed nodes, where it has no effect. If z should set the "
            f"Dirichlet values, {arguments.USE_CUSTOM}"
        )
    return control


def _loss_data(observation: Any, target: Any, linear: Any, free: Mask) -> tuple[Any, Array, Array]:
    """C, the target and l. A part that is left out is zero."""
    size = len(free)
    if observation is None:
        if linear is None:
            raise ValueError("give observation, linear or both: the loss must depend on the state")
        if target is not None:
            raise ValueError("target needs observation, which measures the distance from it")
        observation = sparse.coo_array((size, size))
    symmetry = symmetric_matrix("observation", observation, np.ones(size, dtype=bool))
    if symmetry.first_indefinite() is not None:
        raise ValueError(
            "observation is indefinite or negative, not positive semidefinite. Check its sign. "
            f"If the loss is not convex in the state, {arguments.USE_CUSTOM}"
        )
    observation = symmetry.parts[0]
    linear = arguments.field("linear", linear, size)
    if not observation.diagonal()[free].any() and not linear[free].any():
        raise ValueError(
            "observation is zero at the free nodes, and so is linear. The loss then does not "
            "depend on the state"
        )
    return observation, arguments.field("target", target, size), linear


def _stability(checked: Coefficients, observation: Any, linear: Array, free: Mask) -> Stability:
    try:
        return Stability(checked.norm, observation, linear=linear, free=free)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{checked.norm_name} is singular or indefinite. Were the boundary conditions "
            "forgotten? Give the Dirichlet nodes, and any unused ones, as fixed=(nodes, values). "
            f"If the equation has no diffusion, {arguments.USE_CUSTOM}"
        ) from None


def build_rom(
    problem: AffineProblem,
    z: ArrayLike,
    training_xi: ArrayLike,
    *,
    tol: float = 1e-4,
    max_size: int | None = None,
) -> ReducedModel:
    """A reduced-order model of the loss at z, without any l1 term, built by the greedy method.

    It grows until the bound Delta on the state's error is at most `tol` at every row of
    `training_xi`, or it has `max_size` functions, or only round-off is left. Whichever stops it,
    the bound that `predict` returns holds for every xi.
    """
    if not isinstance(problem, AffineProblem):
        kind = type(problem).__name__
        raise ValueError(f"problem must be a HeatProblem or an AffineProblem, got {kind}")
    model = problem.model
    z = model.check_z(z).copy()
    training = model.check_xi(training_xi, "training_xi")
    if not len(training):
        raise ValueError("training_xi is empty; it needs at least one sample")
    max_size = len(training) if max_size is None else checks.integer("max_size", max_size, 1)
    empty = ReducedModel(model, z, np.empty((model.size, 0)))
    rom, adjoints = greedy(empty, training, checks.positive("tol", tol), max_size, Budget())
    if model.dual_corrected:
        rom.use_adjoint_basis(pod(adjoints, 0, model.stability.size_matrix))
    return rom

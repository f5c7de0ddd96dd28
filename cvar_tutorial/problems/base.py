"""What the optimisers need of a problem."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Mask
from .budget import Budget
from .constraints import Polyhedron
from .inner_product import Metric
from .inputs import Inputs, inputs_from
from .l1 import L1Term


@dataclass
class Evaluation:
    """The full model on one batch. Gradients are asked for later, once the tail is known.

    The L1 term is left out.
    Under on_failure="skip", and only then, the loss or gradient of a failed sample is NaN.
    """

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
    rescale_error: float  #: below 1 asks for smaller error bounds, above 1 allows larger ones


class Surrogate(Protocol):
    """A cheap model of the loss at one control z, without the L1 term."""

    @property
    def size(self) -> int: ...

    def predict(self, xi: Array) -> tuple[Array, Array]:
        """Approximate losses and bounds with |loss - approx| <= bound, equation (13)."""

    def gradients(self, xi: Array) -> Array:
        """Approximate gradients. They need no bound."""


#: Gives the surrogate for a new control, and pays for any full solves that takes.
Modeller = Callable[[Array, Feedback, Budget], Surrogate]


class Problem(ABC):
    """A loss f(z, xi) with control z and random input xi. Arrays hold one sample a row.

    The loss is the sum of two parts. The smooth part depends on xi, and a subclass defines it. The
    L1 term, if there is one, depends on z alone, and the optimisers treat it separately.
    """

    z0: Array
    inputs: Inputs | None = None  #: a subclass without them overrides `sample`
    metric: Metric | None = None  #: None is the Euclidean inner product
    polyhedron: Polyhedron | None = None
    l1: L1Term | None = None
    exact_gradient = False  #: the package computes the gradient, so no solve is spent to test it
    certified = False  #: the surrogate's bound is proved, so rejected draws need no audit
    known_step: float | None = None  #: a step size that is known to suit this problem
    failures = 0  #: evaluations that gave no result and were left out

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Independent draws of xi from its density rho, shape (size, d)."""
        if self.inputs is None:
            raise NotImplementedError(f"{type(self).__name__} must define sample")
        return self.inputs.sample(rng, size)

    def losses(self, z: ArrayLike, xi: ArrayLike) -> Array:
        """f(z, xi), with the L1 term, shape (M,)."""
        losses = self.smooth_losses(z, xi)
        if self.l1 is None:
            return losses
        return losses + self.l1.value(checks.vector("z", z))

    def gradients(self, z: ArrayLike, xi: ArrayLike) -> Array:
        """The gradient of f in z, in the inner product of `inner`, shape (M, n).

        The L1 term adds a subgradient.
        """
        gradients = self.smooth_gradients(z, xi)
        if self.l1 is None:
            return gradients
        subgradient = self.l1.subgradient(checks.vector("z", z))
        if self.metric:
            subgradient = self.metric.riesz(subgradient)
        return gradients + subgradient

    def smooth_losses(self, z: ArrayLike, xi: ArrayLike) -> Array:
        """`losses` without the L1 term. A subclass defines either this or `losses`."""
        if type(self).losses is Problem.losses:
            raise NotImplementedError(f"{type(self).__name__} must define smooth_losses")
        return self.losses(z, xi)

    def smooth_gradients(self, z: ArrayLike, xi: ArrayLike) -> Array:
        """`gradients` without the L1 term. A subclass defines either this or `gradients`."""
        if type(self).gradients is Problem.gradients:
            raise NotImplementedError(f"{type(self).__name__} must define smooth_gradients")
        return self.gradients(z, xi)

    @abstractmethod
    def modeller(self, *, gradients: bool, recycle: bool) -> Modeller:
        """A source of surrogates for one run, or a ValueError that says what is missing."""

    def evaluate(self, z: Array, xi: Array, *, eager: bool) -> Evaluation:
        """The smooth part on one batch.

        `eager` says that most gradients will be wanted, for problems that can share work.
        """
        losses = self.smooth_losses(z, xi)
        return Evaluation(losses, lambda rows: self.smooth_gradients(z, xi[rows]))

    def surrogate_gradients(self, surrogate: Surrogate, xi: Array) -> Array:
        """The approximate gradients, in the inner product of `inner`."""
        return surrogate.gradients(xi)

    def project(self, z: Array) -> Array:
        """The admissible control nearest to z."""
        return self.polyhedron.project(z, self.metric) if self.polyhedron else z

    @property
    def has_own_projection(self) -> bool:
        """Whether the admissible controls are known only through `project`."""
        return type(self).project is not Problem.project

    def inner(self, a: Array, b: Array) -> Array:
        """The inner product of controls, row by row."""
        return np.einsum("...i,...i", self.derivatives(a), b)

    def derivatives(self, gradients: Array) -> Array:
        """The partial derivatives that belong to gradients in the inner product `inner`."""
        return self.metric.dual(gradients) if self.metric else gradients

    def norm(self, z: ArrayLike) -> Any:
        """The norm of a control, or of each row of an array of controls."""
        z = checks.finite("z", z)
        if z.shape[-1:] != self.z0.shape:
            raise ValueError(f"z must have {len(self.z0)} entries a row, got shape {z.shape}")
        return np.sqrt(self.inner(z, z))

    def screening_pays(self, draws: int) -> bool:
        """Whether a surrogate exists and would save time on a sample of this size."""
        return False

    def for_run(self, jobs: int) -> "Problem":
        """The problem as one run uses it, after any checks that call the user's functions."""
        if jobs != 1:
            message = f"jobs={jobs} is ignored: only a CustomProblem is spread over workers"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return self

    def _describe(
        self,
        *,
        z0: ArrayLike,
        sample: Any,
        scenarios: Any = None,
        probabilities: Any = None,
        inner: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        l1: Any = None,
    ) -> None:
        """Check and keep the arguments that all kinds of problem take in the same forms."""
        self.z0 = checks.vector("z0", z0).copy()
        self.inputs = inputs_from(sample, scenarios, probabilities)
        if inner is not None:
            self.metric = Metric.checked(inner, len(self.z0))
        if bounds is not None or constraints:
            self.polyhedron = Polyhedron(bounds, constraints, self.z0)
        if l1 is not None:
            labels = [getattr(scenarios, "columns", None), checks.labels(z0)]
            self.l1 = L1Term.checked(l1, len(self.z0), labels)


def checked(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must be a CustomProblem, an AffineProblem or a HeatProblem, got {problem!r}"
        )
    return problem

"""The paper's Algorithms 1, 2 and 3 for a small `Model`, in plain numpy.

Arrays hold one sample in each row. Numbers in brackets are equations of Pieraccini and Vanzan,
and "step" refers to the boxes of chapters 04 and 07. "Ours" marks what the paper does not have.
"""

from collections.abc import Callable

import numpy as np

from ..checks import Array, Mask
from ..risk import smooth_plus
from .examples.dense_model import Model

History = list[tuple[int, Array]]  #: the solves so far and the control, after each step

#: From the new control, the new sample size and the last states, to the next samples, their
#: likelihood ratio w, and the solves that it took to find them.
NextBatch = Callable[[Array, int, Array], tuple[Array, float, int]]

EPS = 1e-4  #: the paper's smoothing width; it has the units of the loss
THETA = 0.5  #: the paper's ratio of noise to signal in the norm test
FIRST_SIZE = 10  #: the paper's first sample size
MIN_POOL = 1000  #: the size of the paper's trial set
MAX_SNAPSHOTS = 40  #: the paper's limit on the states that go into the POD
TRAINING_SIZE = 100  #: the paper's limit on the training points of the greedy method
MAX_BASIS = 40  #: with more functions, a reduced solve saves too little
MANY_UNDECIDED = 0.08  #: above this share of the accepted draws, too many solves may be wasted
FEW_UNDECIDED = 0.016  #: below this share, the basis is larger than it needs to be
ROUND_OFF = 1e-15  #: the relative error of a solve is below this times the condition number


def solve(model: Model, z: Array, xi: Array) -> tuple[Array, Array]:
    """The losses and the states."""
    load = model.b + model.B @ z
    states = np.array([np.linalg.solve(A, load) for A in model.matrices(xi)])
    misfit = states - model.target
    squared_misfit = np.sum(misfit @ model.C * misfit, axis=1)
    return (squared_misfit + model.nu * z @ model.E @ z) / 2, states


def gradients(model: Model, z: Array, xi: Array, states: Array) -> Array:
    """The gradients in the inner product of E, by the adjoint."""
    loads = (states - model.target) @ model.C
    systems = zip(model.matrices(xi), loads, strict=True)
    adjoints = np.array([np.linalg.solve(A, load) for A, load in systems])
    return np.linalg.solve(model.E, model.B.T @ adjoints.T).T + model.nu * z


def threshold(losses: Array, w: float, beta: float, eps: float) -> float:
    """The largest t at which w times the mean of g'(f - t) reaches 1 - beta, by bisection."""
    low = losses.min() - eps / 2  # here every g' is 1
    high = losses.max() + eps / 2  # here every g' is 0
    tail_probability = (1 - beta) * (1 - 1e-12)  # a little less, to allow for round-off
    for _ in range(60):
        middle = (low + high) / 2
        if w * smooth_plus(losses - middle, eps, derivative=1).mean() >= tail_probability:
            low = middle
        else:
            high = middle
    return low


def estimate(
    model: Model, z: Array, xi: Array, w: float, beta: float, eps: float
) -> tuple[Array, Array, int]:
    """Steps 1 and 2: the gradient samples of a batch, its states, and the number of solves."""
    losses, states = solve(model, z, xi)
    t = threshold(losses, w, beta, eps)
    slopes = smooth_plus(losses - t, eps, derivative=1)
    tail = slopes > 0
    tail_gradients = gradients(model, z, xi[tail], states[tail])
    gradient_samples = np.zeros((len(xi), len(z)))
    gradient_samples[tail] = w * slopes[tail, None] * tail_gradients / (1 - beta)
    return gradient_samples, states, len(xi) + int(tail.sum())


def sample_variance(samples: Array, E: Array) -> float:
    """The sample variance of the rows, in the norm of E."""
    deviations = samples - samples.mean(axis=0)
    return float(np.sum(deviations @ E * deviations) / (len(samples) - 1))


def next_size(samples: Array, E: Array, theta: float, R: Array | None = None) -> int:
    """The norm test (10). R is the projected step; without constraints it is the mean row."""
    size = len(samples)
    R = samples.mean(axis=0) if R is None else R
    variance = sample_variance(samples, E)
    allowed = theta**2 * R @ E @ R
    if variance >= 2 * size * allowed:  # ours: the size at most doubles
        return 2 * size
    return max(size, int(np.ceil(variance / allowed)))


def descend(
    model: Model,
    beta: float,
    step: float,
    budget: int,
    rng: np.random.Generator,
    next_batch: NextBatch,
    project: Callable[[Array], Array] = lambda z: z,
) -> History:
    """The loop of Algorithms 1 and 2, from z = 0. They differ only in `next_batch`."""
    z = project(np.zeros(len(model.E)))
    xi = model.sample(rng, FIRST_SIZE)
    w = 1.0
    solves = 0
    history = []
    while True:
        gradient_samples, states, cost = estimate(model, z, xi, w, beta, EPS)  # steps 1 and 2
        new_z = project(z - step * gradient_samples.mean(axis=0))  # step 3
        R = (z - new_z) / step
        z = new_z
        solves += cost
        history.append((solves, z))
        if solves >= budget:
            return history
        size = next_size(gradient_samples, model.E, THETA, R)  # step 4
        xi, w, cost = next_batch(z, size, states)  # from step 5 on
        solves += cost


def adaptive_sampling(
    model: Model, beta: float, step: float, budget: int, rng: np.random.Generator
) -> History:
    """Algorithm 1."""

    def next_batch(z: Array, size: int, states: Array) -> tuple[Array, float, int]:
        return model.sample(rng, size), 1.0, 0

    return descend(model, beta, step, budget, rng, next_batch)


def reduced(model: Model, z: Array, basis: Array, xi: Array) -> tuple[Array, Array]:
    """The reduced losses and the reduced coordinates, by Galerkin projection."""
    reduced_terms = basis.T @ model.terms @ basis
    matrices = np.tensordot(model.coefficients(xi), reduced_terms, 1)
    load = basis.T @ (model.b + model.B @ z)
    c = np.linalg.solve(matrices, load[None, :, None])[:, :, 0]
    squared_misfit = np.sum(c @ (basis.T @ model.C @ basis) * c, axis=1)
    squared_misfit -= 2 * c @ (basis.T @ model.C @ model.target)
    squared_misfit += model.target @ model.C @ model.target
    return (squared_misfit + model.nu * z @ model.E @ z) / 2, c


def certify(model: Model, z: Array, basis: Array, xi: Array) -> tuple[Array, Array, Array]:
    """The reduced losses, the bound e on their error, and the bound Delta on the states' error."""
    approx, c = reduced(model, z, basis, xi)
    coefficients = model.coefficients(xi)

    # Each residual is W times its row of `factors`, and its dual norm is the length of T times it.
    W = np.column_stack([model.b + model.B @ z, *(model.terms @ basis)])
    factors = np.column_stack([np.ones(len(xi)), *(-a[:, None] * c for a in coefficients.T)])
    K = model.terms.sum(axis=0)
    T = np.linalg.qr(np.linalg.solve(np.linalg.cholesky(K), W))[1]
    dual_norms = np.linalg.norm(factors @ T.T, axis=1)

    delta = model.poincare_constant * dual_norms / coefficients.min(axis=1)
    misfit = np.sqrt(np.maximum(2 * approx - model.nu * z @ model.E @ z, 0))

    # The condition number of A(xi) is at most that of K, times the ratio of its coefficients.
    condition = model.condition_number * coefficients.max(axis=1) / coefficients.min(axis=1)
    round_off = ROUND_OFF * condition * (approx + model.target @ model.C @ model.target)
    return approx, misfit * delta + delta**2 / 2 + round_off, delta


def new_basis(
    model: Model, z: Array, snapshots: Array, training: Array, tol: float
) -> tuple[Array, int]:
    """Algorithm 3: POD, then greedy steps. Returns the basis and the number of solves."""
    modes, singular_values, _ = np.linalg.svd(snapshots.T, full_matrices=False)
    mode_norms = np.sqrt(np.abs(np.sum(model.C @ modes * modes, axis=0)))
    contributions = singular_values * mode_norms / np.sqrt(len(snapshots))
    basis = modes[:, contributions > tol / 10]
    solves = 0
    while basis.shape[1] < min(MAX_BASIS, len(model.b)):
        _, _, delta = certify(model, z, basis, training)
        if delta.max() <= tol:
            break
        _, state = solve(model, z, training[[delta.argmax()]])
        solves += 1
        basis, _ = np.linalg.qr(np.column_stack([basis, state[0]]))
    return basis, solves


def screen(approx: Array, bound: Array, beta: float, eps: float) -> tuple[Mask, float]:
    """Which draws of a pool lie in the certified region (15), and its cut-off."""
    cut = threshold(approx - bound, 1.0, beta, eps) - eps / 2
    return approx + bound >= cut, cut


def first_tolerance(model: Model, states: Array) -> float:
    """Ours: one hundredth of the root mean square distance of the states from the target."""
    misfit = states - model.target
    return 0.01 * float(np.sqrt(np.sum(misfit @ model.C * misfit) / len(states)))


def next_tolerance(tol: float, undecided: float) -> float:
    """Ours: feedback on the share of accepted draws whose f_r - e is below the cut-off."""
    if undecided > MANY_UNDECIDED:
        return tol / 2
    if undecided < FEW_UNDECIDED:
        return 1.5 * tol
    return tol


class BiasingDensity:
    """Steps 5 to 7 of Algorithm 2. It keeps the training points and the tolerance between calls."""

    def __init__(self, model: Model, beta: float, eps: float, rng: np.random.Generator) -> None:
        self.model = model
        self.beta = beta
        self.eps = eps
        self.rng = rng
        self.tol: float | None = None

    def next_batch(self, z: Array, size: int, states: Array) -> tuple[Array, float, int]:
        """The next samples, their likelihood ratio, and the solves of the greedy method."""
        model = self.model
        if self.tol is None:  # the first call
            self.tol = first_tolerance(model, states)
            self.training = model.sample(self.rng, TRAINING_SIZE)
        snapshots = states[:MAX_SNAPSHOTS]
        basis, solves = new_basis(model, z, snapshots, self.training, self.tol)  # step 5

        pool_size = max(MIN_POOL, int(np.ceil(size / (1 - self.beta))))  # ours: the pool grows
        pool = model.sample(self.rng, pool_size)  # step 6
        approx, bound, _ = certify(model, z, basis, pool)
        accepted, cut = screen(approx, bound, self.beta, self.eps)

        rejected = pool if accepted.all() else pool[~accepted]  # for step 5 of the next call
        self.training = rejected[:TRAINING_SIZE]
        undecided = float(np.mean((approx - bound)[accepted] < cut))
        self.tol = next_tolerance(self.tol, undecided)
        return pool[accepted][:size], float(accepted.mean()), solves  # step 7


def adaptive_importance_sampling(
    model: Model, beta: float, step: float, budget: int, rng: np.random.Generator
) -> History:
    """Algorithm 2."""
    density = BiasingDensity(model, beta, EPS, rng)
    return descend(model, beta, step, budget, rng, density.next_batch)

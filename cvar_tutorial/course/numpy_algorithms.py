"""Algorithms 1, 2 and 3 for a small `Model`, in plain numpy: the parts that chapter 14 asks for.

Arrays hold one sample in each row. Numbers in brackets are equations of Pieraccini and Vanzan.
`recipe.py` chooses the step, the preconditioner and eps for a new model.
"""

import numpy as np

from ..checks import Array, Mask
from ..risk import smooth_plus
from .examples.dense_model import Model

History = list[tuple[int, Array]]  #: the solves so far and the control, after each step

EPS = 1e-4  #: the paper's smoothing width; it has the units of the loss
THETA = 0.5  #: the paper's ratio of noise to signal in the norm test
FIRST_SIZE = 10  #: the paper's first sample size
MIN_POOL = 1000  #: the size of the paper's trial set
MAX_SNAPSHOTS = 40  #: the paper's limit on the states that go into the POD
TRAINING_SIZE = 100  #: the paper's limit on the training points of the greedy method
MAX_BASIS = 40  #: with more functions, a reduced solve saves too little
MIN_TAIL = 50  #: fewer tail samples often miss the rare large gradients, and understate the gap
DIVERGENCE = 1e6  #: a gap of this many times the accuracy is far beyond the CVaR at the start
STALL = 20  #: in 20 / step steps, a stable run shrinks its first error by the factor exp(-20)
REVERSALS = 8  #: noise alone seldom reverses this many steps in a row
MANY_UNDECIDED = 0.08  #: above this share of the accepted draws, too many solves may be wasted
FEW_UNDECIDED = 0.016  #: below this share, the basis is larger than it needs to be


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
    """The gradient samples of a batch, its states, and the number of solves."""
    losses, states = solve(model, z, xi)
    t = threshold(losses, w, beta, eps)
    slopes = smooth_plus(losses - t, eps, derivative=1)
    tail = slopes > 0
    tail_gradients = gradients(model, z, xi[tail], states[tail])
    gradient_samples = np.zeros((len(xi), len(z)))
    gradient_samples[tail] = w * slopes[tail, None] * tail_gradients / (1 - beta)
    return gradient_samples, states, len(xi) + int(tail.sum())


def signal_and_variance(samples: Array, H: Array) -> tuple[float, float]:
    """The squared norm of the mean row, and the sample variance of the rows, in the norm of H."""
    mean = samples.mean(axis=0)
    deviations = samples - mean
    variance = np.sum(deviations @ H * deviations) / (len(samples) - 1)
    return float(mean @ H @ mean), float(variance)


def next_size(samples: Array, E: Array, theta: float) -> int:
    """The norm test (8) in the norm of E. The size never shrinks, and at most doubles."""
    size = len(samples)
    signal, variance = signal_and_variance(samples, E)
    if variance >= 2 * size * theta**2 * signal:
        return 2 * size
    return max(size, int(np.ceil(variance / (theta**2 * signal))))


def estimated_gap(directions: Array, H: Array) -> float:
    """About how far the CVaR is above its minimum, if H is the mean Hessian over the tail."""
    signal, variance = signal_and_variance(directions, H)
    return (signal + variance / len(directions)) / 2


def has_stalled(history: History, H: Array, step: float) -> bool:
    """Whether the run jumps from side to side, or has taken too many steps."""
    moves = np.diff([z for _, z in history[-REVERSALS - 2 :]], axis=0)
    reversals = np.sum(moves[1:] @ H * moves[:-1], axis=1) < 0
    return bool(reversals.sum() == REVERSALS or len(history) >= STALL / step)


def should_stop(
    directions: Array, H: Array, accuracy: float, step: float, history: History
) -> bool:
    """Whether the run has converged, or shows that its step is too long."""
    gap = estimated_gap(directions, H)
    tail_samples = np.count_nonzero(directions.any(axis=1))
    converged = gap < accuracy and tail_samples >= MIN_TAIL
    diverged = gap > DIVERGENCE * accuracy
    return bool(converged or diverged or has_stalled(history, H, step))


def algorithm_1(
    model: Model,
    beta: float,
    step: float,
    budget: int,
    rng: np.random.Generator,
    *,
    start: Array | None = None,
    H: Array | None = None,
    eps: float = EPS,
    accuracy: float | None = None,
) -> History:
    """Adaptive sampling, until the budget is spent or, given an `accuracy`, `should_stop` holds."""
    z = np.zeros(len(model.E)) if start is None else start
    H = model.E if H is None else H
    size = FIRST_SIZE
    solves = 0
    history = []
    while solves < budget:
        xi = model.sample(rng, size)
        gradient_samples, _, cost = estimate(model, z, xi, 1.0, beta, eps)
        directions = gradient_samples @ np.linalg.solve(H, model.E).T
        z = z - step * directions.mean(axis=0)
        solves += cost
        history.append((solves, z))
        if accuracy and should_stop(directions, H, accuracy, step, history):
            break
        size = next_size(directions, H, THETA)
    return history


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
    round_off = 1e-10 * approx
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
    """One hundredth of the root mean square distance of the states from the target."""
    misfit = states - model.target
    return 0.01 * float(np.sqrt(np.sum(misfit @ model.C * misfit) / len(states)))


def next_tolerance(tol: float, undecided: float) -> float:
    """Feedback on the share of accepted draws whose lower bound f_r - e is below the cut-off."""
    if undecided > MANY_UNDECIDED:
        return tol / 2
    if undecided < FEW_UNDECIDED:
        return 1.5 * tol
    return tol


def algorithm_2(
    model: Model,
    beta: float,
    step: float,
    budget: int,
    rng: np.random.Generator,
    *,
    start: Array | None = None,
    H: Array | None = None,
    eps: float = EPS,
    accuracy: float | None = None,
) -> History:
    """Adaptive importance sampling. The arguments are those of `algorithm_1`."""
    z = np.zeros(len(model.E)) if start is None else start
    H = model.E if H is None else H
    xi = model.sample(rng, FIRST_SIZE)
    w = 1.0
    training = model.sample(rng, TRAINING_SIZE)
    solves = 0
    history = []
    while True:
        gradient_samples, states, cost = estimate(model, z, xi, w, beta, eps)
        directions = gradient_samples @ np.linalg.solve(H, model.E).T
        z = z - step * directions.mean(axis=0)
        solves += cost
        history.append((solves, z))
        if solves >= budget:
            return history
        if accuracy and should_stop(directions, H, accuracy, step, history):
            return history
        size = next_size(directions, H, THETA)

        if len(history) == 1:
            tol = first_tolerance(model, states)
        basis, cost = new_basis(model, z, states[:MAX_SNAPSHOTS], training, tol)
        solves += cost

        pool = model.sample(rng, max(MIN_POOL, int(np.ceil(size / (1 - beta)))))
        approx, bound, _ = certify(model, z, basis, pool)
        accepted, cut = screen(approx, bound, beta, eps)
        xi = pool[accepted][:size]
        w = accepted.mean()

        rejected = pool if accepted.all() else pool[~accepted]
        training = rejected[:TRAINING_SIZE]
        undecided = float(np.mean((approx - bound)[accepted] < cut))
        tol = next_tolerance(tol, undecided)

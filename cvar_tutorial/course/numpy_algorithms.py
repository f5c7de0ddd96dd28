"""Algorithms 1 and 2 for a small `Model`, in plain numpy: the parts that chapter 14 asks for."""

import numpy as np

from ..checks import Array, Mask
from ..risk import smooth_plus
from .examples.dense_model import Model

History = list[tuple[int, Array]]  #: the solves so far and the control, after each step


def solve(model: Model, z: Array, xi: Array) -> tuple[Array, Array]:
    """The losses and the states."""
    load = model.b + model.B @ z
    matrices = (np.tensordot(row, model.terms, 1) for row in model.coefficients(xi))
    states = np.array([np.linalg.solve(A, load) for A in matrices])
    miss = states - model.target
    return (np.sum(miss @ model.C * miss, axis=1) + model.nu * z @ model.E @ z) / 2, states


def gradients(model: Model, z: Array, xi: Array, states: Array) -> Array:
    """The gradients in the inner product of E, by the adjoint."""
    loads = (states - model.target) @ model.C
    matrices = (np.tensordot(row, model.terms, 1) for row in model.coefficients(xi))
    adjoints = np.array([np.linalg.solve(A, load) for A, load in zip(matrices, loads, strict=True)])
    return np.linalg.solve(model.E, model.B.T @ adjoints.T).T + model.nu * z


def threshold(losses: Array, w: float, beta: float, eps: float) -> float:
    """The largest t at which w times the mean of g'(f - t) reaches 1 - beta."""
    low, high = losses.min() - eps / 2, losses.max() + eps / 2
    for _ in range(60):
        middle = (low + high) / 2
        if w * smooth_plus(losses - middle, eps, 1).mean() >= (1 - beta) * (1 - 1e-12):
            low = middle
        else:
            high = middle
    return low


def estimate(
    model: Model, z: Array, xi: Array, w: float, beta: float, eps: float
) -> tuple[Array, Array, int]:
    """Each sample's term in the gradient, its state, and the solves that all this took."""
    losses, states = solve(model, z, xi)
    slopes = smooth_plus(losses - threshold(losses, w, beta, eps), eps, 1)
    tail = slopes > 0
    terms = np.zeros((len(xi), len(z)))
    terms[tail] = w * slopes[tail, None] * gradients(model, z, xi[tail], states[tail]) / (1 - beta)
    return terms, states, len(xi) + int(tail.sum())


def next_size(terms: Array, E: Array, theta: float) -> int:
    """The norm test without constraints, with growth capped at a doubling."""
    size, mean = len(terms), terms.mean(axis=0)
    variance = np.sum((terms - mean) @ E * (terms - mean)) / (size - 1)
    allowed = theta**2 * mean @ E @ mean
    if variance >= 2 * size * allowed:
        return 2 * size
    return max(size, int(np.ceil(variance / allowed)))


def algorithm_1(
    model: Model, beta: float, step: float, budget: int, rng: np.random.Generator
) -> History:
    z, size, solves, history = np.zeros(len(model.E)), 10, 0, []
    while solves < budget:
        terms, _, cost = estimate(model, z, model.sample(rng, size), 1.0, beta, 1e-4)
        z, solves = z - step * terms.mean(axis=0), solves + cost
        size = next_size(terms, model.E, 0.5)
        history.append((solves, z))
    return history


def reduced(model: Model, z: Array, basis: Array, xi: Array) -> tuple[Array, Array]:
    """The reduced losses and the reduced coordinates, by Galerkin projection."""
    matrices = np.tensordot(model.coefficients(xi), basis.T @ model.terms @ basis, 1)
    load = basis.T @ (model.b + model.B @ z)
    c = np.linalg.solve(matrices, load[None, :, None])[:, :, 0]
    squared = np.sum(c @ (basis.T @ model.C @ basis) * c, axis=1)
    squared += model.target @ model.C @ model.target - 2 * c @ (basis.T @ model.C @ model.target)
    return (squared + model.nu * z @ model.E @ z) / 2, c


def certify(model: Model, z: Array, basis: Array, xi: Array) -> tuple[Array, Array, Array]:
    """The reduced losses, the bound e on their error, and Delta on that of the reduced states."""
    approx, c = reduced(model, z, basis, xi)
    kappa, K = model.coefficients(xi), model.terms.sum(axis=0)
    pieces = np.column_stack([model.b + model.B @ z, *(model.terms @ basis)])
    T = np.linalg.qr(np.linalg.solve(np.linalg.cholesky(K), pieces))[1]
    amounts = np.column_stack([np.ones(len(xi)), *(-k[:, None] * c for k in kappa.T)])
    poincare = np.sqrt(np.linalg.eigvals(np.linalg.solve(K, model.C)).real.max())
    delta = poincare * np.linalg.norm(amounts @ T.T, axis=1) / kappa.min(axis=1)
    miss = np.sqrt(np.maximum(2 * approx - model.nu * z @ model.E @ z, 0))
    return approx, miss * delta + delta**2 / 2 + 1e-10 * approx, delta


def new_basis(
    model: Model, z: Array, snapshots: Array, training: Array, tol: float
) -> tuple[Array, int]:
    """Algorithm 3: POD, then greedy steps. Returns the basis and the solves that it took."""
    modes, sizes, _ = np.linalg.svd(snapshots.T, full_matrices=False)
    shares = sizes**2 * np.sum(model.C @ modes * modes, axis=0) / len(snapshots)
    basis, solves = modes[:, shares > (tol / 10) ** 2], 0
    while basis.shape[1] < min(40, len(basis)):
        delta = certify(model, z, basis, training)[2]
        if delta.max() <= tol:
            break
        state = solve(model, z, training[[delta.argmax()]])[1][0]
        basis, solves = np.linalg.qr(np.column_stack([basis, state]))[0], solves + 1
    return basis, solves


def screen(approx: Array, bound: Array, beta: float, eps: float) -> tuple[Mask, float]:
    """Which draws of a pool lie in the certified region (15), and its cut-off."""
    cut = threshold(approx - bound, 1.0, beta, eps) - eps / 2
    return approx + bound >= cut, cut


def algorithm_2(
    model: Model, beta: float, step: float, budget: int, rng: np.random.Generator
) -> History:
    z, size, solves, history = np.zeros(len(model.E)), 10, 0, []
    xi, w, training = model.sample(rng, size), 1.0, model.sample(rng, 100)
    while True:
        terms, states, cost = estimate(model, z, xi, w, beta, 1e-4)
        z, solves = z - step * terms.mean(axis=0), solves + cost
        size = next_size(terms, model.E, 0.5)
        history.append((solves, z))
        if solves >= budget:
            return history
        if len(history) == 1:
            miss = states - model.target
            tol = 0.01 * np.sqrt(np.sum(miss @ model.C * miss) / len(miss))

        basis, cost = new_basis(model, z, states[:40], training, tol)
        pool = model.sample(rng, max(1000, int(np.ceil(size / (1 - beta)))))
        approx, bound, _ = certify(model, z, basis, pool)
        accepted, cut = screen(approx, bound, beta, 1e-4)
        xi, w, solves = pool[accepted][:size], accepted.mean(), solves + cost

        training = (pool if accepted.all() else pool[~accepted])[:100]
        doubtful = np.mean((approx - bound)[accepted] < cut)
        tol *= 0.5 if doubtful > 0.08 else 1.5 if doubtful < 0.016 else 1

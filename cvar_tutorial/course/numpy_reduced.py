"""Chapter 10: optimising on the reduced-order model (ROM) of a small `Model`, in plain numpy."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from ..checks import Array
from ..risk import Tail, value_at_risk
from .examples.dense_model import Model
from .numpy_algorithms import certify

EPS = 1e-3  #: the smoothing width; with a much smaller one, BFGS stops before the minimum


def minimise_on_rom(model: Model, basis: Array, xi: Array, beta: float, z: Array) -> Array:
    """Step 2: the control with the least smoothed CVaR of the reduced losses."""
    reduced_terms = basis.T @ model.terms @ basis
    inverses = np.linalg.inv(np.tensordot(model.coefficients(xi), reduced_terms, 1))

    def cvar_and_derivatives(z: Array) -> tuple[float, Array]:
        c = inverses @ (basis.T @ (model.b + model.B @ z))
        misfits = c @ basis.T - model.target
        losses = (np.sum(misfits @ model.C * misfits, axis=1) + model.nu * z @ model.E @ z) / 2
        tail = Tail(losses, np.ones(len(xi)), (1 - beta) * len(xi), EPS)
        adjoint_loads = misfits @ (model.C @ basis)
        adjoints = (inverses @ adjoint_loads[:, :, None])[:, :, 0]
        mean_adjoint = basis @ (tail.shares @ adjoints)  # the shares are g' / (N (1 - beta))
        return tail.value, model.B.T @ mean_adjoint + model.nu * model.E @ z

    return minimize(cvar_and_derivatives, z, jac=True, method="BFGS", tol=1e-7).x


def greedy_rounds(model: Model, xi: Array, beta: float) -> Iterator[tuple[Array, Array, Array]]:
    """After each round of two full solves: the control, the reduced losses and their bounds."""
    z = np.ones(len(model.E))
    basis = np.empty((len(model.b), 0))
    chosen = 0
    while True:
        (A,) = model.matrices(xi[[chosen]])  # step 1
        state = np.linalg.solve(A, model.b + model.B @ z)
        adjoint = np.linalg.solve(A, model.C @ (state - model.target))
        basis, _ = np.linalg.qr(np.column_stack([basis, state, adjoint]))

        z = minimise_on_rom(model, basis, xi, beta, z)  # step 2

        approx, bound, _ = certify(model, z, basis, xi)  # step 3
        yield z, approx, bound

        accepted = approx + bound >= value_at_risk(approx - bound, beta)  # step 4
        chosen = int(np.argmax(bound * accepted))

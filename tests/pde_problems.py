"""Generated PDE problems, with a truth that uses nothing of the package.

Every draw's loss is a quadratic form in (1, z). `forms` finds it by full solves with SciPy, and
`least` gives a lower bound on the least objective of any set of draws.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import skfem
from scipy import sparse, stats
from scipy.linalg import solve_banded
from scipy.optimize import Bounds, LinearConstraint, brentq, minimize
from scipy.special import expit
from skfem.helpers import grad
from skfem.models import laplace, mass

import cvar_tutorial as ct

FAMILIES = (
    "ordinary",
    "zero load",
    "tiny ν",
    "ν = 0",
    "bounds",
    "linear constraints",
    "high contrast",
    "l1",
    "table",
    "mean_weight",
    "convection",
    "random load",
)
CELLS = 12  #: along each side of the unit square


@dataclass
class Generated:
    family: str
    beta: float
    mean_weight: float
    tol: float
    arguments: dict[str, Any]  #: of AffineProblem

    def problem(self):
        return ct.AffineProblem(**self.arguments)

    def independent_draws(self, size, seed):
        """Sobol points of their own, or the whole table."""
        if "scenarios" in self.arguments:
            return self.arguments["scenarios"]
        inputs = self.arguments["sample"]
        points = stats.qmc.Sobol(len(inputs), seed=10**6 + seed).random(size) + 2.0**-31
        return inputs[0].ppf(points)

    def forms(self, xi):
        """For each draw, the matrix Q with loss = (1, z) Q (1, z) / 2, without the L1 term."""
        given = self.arguments
        nodes, value = given["fixed"]
        lift = np.zeros(len(given["control"]))
        lift[nodes] = value
        free = np.setdiff1d(np.arange(len(lift)), nodes)
        width = CELLS + 2
        bands = np.array([_band(term[free][:, free], width) for term in given["terms"]])
        pushes = np.array([(term @ lift)[free] for term in given["terms"]])
        load = given["load"]
        loads = load(xi) if callable(load) else np.broadcast_to(load, (len(xi), len(lift)))
        count = given["control"].shape[1]
        forms = np.empty((len(xi), count + 1, count + 1))
        fields = np.zeros((len(lift), count + 1))
        for form, a, b in zip(forms, given["coefficients"](xi), loads, strict=True):
            right = np.column_stack([b[free] - a @ pushes, given["control"][free]])
            fields[:, 0] = lift
            fields[free] = solve_banded((width, width), np.tensordot(a, bands, 1), right)
            linear = given["linear"] @ fields
            fields[:, 0] -= given["target"]
            form[:] = fields.T @ (given["observation"] @ fields)
            form[0] += linear
            form[:, 0] += linear
        forms[:, 1:, 1:] += given["nu"] * given["inner"]
        return forms

    def objective(self, forms, z):
        losses = np.sort(_losses(forms, z))[::-1]
        tail = (1 - self.beta) * len(losses)
        cvar = np.clip(tail - np.arange(len(losses)), 0, 1) @ losses / tail
        mixture = self.mean_weight * losses.mean() + (1 - self.mean_weight) * cvar
        return mixture + self.arguments.get("l1", 0) * abs(z).sum()

    def violation(self, z):
        low, high = self.arguments.get("bounds", (-np.inf, np.inf))
        worst = max(0.0, np.max(low - z), np.max(z - high))
        for each in self.arguments.get("constraints", ()):
            worst = max(worst, -np.min(each.residual(z)))
        return worst

    def least(self, forms, start):
        """A lower bound, by weak duality: no mean with admissible weights exceeds the objective.

        The weights are those of a smoothed CVaR at its minimiser, which makes the bound sharp.
        """
        z, scale = start, abs(self.objective(forms, start))
        best = -np.inf
        for width in scale * 10.0 ** -np.arange(1, 5):
            z = self._smoothed_minimiser(forms, z, width, scale)
            weights = self._smoothed(forms, z, width)[1]
            best = max(best, self._least_mean(np.tensordot(weights, forms, 1), z, scale))
        return best

    def _smoothed(self, forms, z, width):
        """The objective with softplus in place of the plus function, and its weights."""
        losses, tail, m = _losses(forms, z), 1 - self.beta, self.mean_weight
        ends = losses.min() - 50 * width, losses.max() + 50 * width
        t = brentq(lambda t: expit((losses - t) / width).mean() - tail, *ends, xtol=1e-12 * width)
        cvar = t + width * np.logaddexp(0, (losses - t) / width).mean() / tail
        weights = m + (1 - m) * expit((losses - t) / width) / tail
        return m * losses.mean() + (1 - m) * cvar, weights / weights.sum()

    def _smoothed_minimiser(self, forms, start, width, scale):
        """By SLSQP, in variables that whiten the Hessian. The last ones are bounds on |z|."""
        n, l1 = len(start), self.arguments.get("l1", 0)
        hessian = np.tensordot(self._smoothed(forms, start, width)[1], forms, 1)[1:, 1:]
        basis = np.linalg.inv(np.linalg.cholesky(hessian / scale)).T
        unit = scale / l1 if l1 else 1.0

        def function(x):
            z = start + basis @ x[:n]
            value, weights = self._smoothed(forms, z, width)
            slope = np.tensordot(weights, forms, 1)[1:] @ np.r_[1, z]
            return value / scale + x[n:].sum(), np.r_[slope @ basis / scale, np.ones(len(x) - n)]

        rows = []
        for matrix, low, high in self._limits(n):
            padded = np.pad(matrix @ basis, [(0, 0), (0, n if l1 else 0)])
            rows.append(LinearConstraint(padded, low - matrix @ start, high - matrix @ start))
        for sign in (1, -1) if l1 else ():
            both = np.hstack([sign * basis / unit, np.eye(n)])
            rows.append(LinearConstraint(both, -sign * start / unit, np.inf))
        x = np.r_[np.zeros(n), abs(start) / unit if l1 else []]
        options = dict(ftol=1e-12, maxiter=100)
        x = minimize(function, x, jac=True, method="SLSQP", constraints=rows, options=options).x
        return start + basis @ x[:n]

    def _least_mean(self, form, near, scale):
        basis = np.linalg.inv(np.linalg.cholesky(form[1:, 1:] / scale)).T
        x = cp.Variable(len(near))
        z = near + basis @ x
        slope = form[1:] @ np.r_[1, near] @ basis / scale
        l1 = self.arguments.get("l1", 0) / scale * cp.norm1(z)
        rows = [
            side for a, low, high in self._limits(len(near)) for side in _sides(a @ z, low, high)
        ]
        change = cp.Problem(cp.Minimize(slope @ x + cp.sum_squares(x) / 2 + l1), rows)
        return _losses(form[None], near)[0] + scale * change.solve("CLARABEL")

    def _limits(self, n):
        limits = [(each.A, each.lb, each.ub) for each in self.arguments.get("constraints", ())]
        if "bounds" in self.arguments:
            box = Bounds(*np.multiply.outer(self.arguments["bounds"], np.ones(n)))
            limits.append((np.eye(n), box.lb, box.ub))
        return limits


def _sides(values, low, high):
    return [values == low] if (low == high).all() else [values >= low, values <= high]


def _losses(forms, z):
    return forms.reshape(len(forms), -1) @ np.outer(np.r_[1, z], np.r_[1, z]).ravel() / 2


def _band(matrix, width):
    entries = sparse.coo_array(matrix)
    band = np.zeros((2 * width + 1, matrix.shape[0]))
    band[width + entries.row - entries.col, entries.col] = entries.data
    return band


def generated(seed, **changes):
    """Diffusion on a square of 2 to 5 random materials. The seed decides the family.

    A problem has its family's feature, and each of most others with a chance of one in six.
    """
    rng = np.random.default_rng(seed)
    family = FAMILIES[seed % len(FAMILIES)]
    has = {
        name: name == family or (family != "ordinary" and rng.random() < 1 / 6) for name in FAMILIES
    }
    ticks = np.linspace(0, 1, CELLS + 1)
    mesh = skfem.MeshTri.init_tensor(ticks, ticks)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    overlap = mass.assemble(basis)
    centres = mesh.p[:, mesh.t].mean(axis=1)

    def bumps(count, width):
        distances = np.linalg.norm(mesh.p.T[:, None] - rng.uniform(0.1, 0.9, (count, 2)), axis=2)
        return np.exp(-((distances / width) ** 2))

    materials, controls = rng.integers(2, 6), rng.integers(2, 13)
    owners = centres[:, rng.choice(mesh.nelements, materials, replace=False)]
    zone = np.linalg.norm(centres[:, :, None] - owners[:, None], axis=0).argmin(axis=1)
    terms = [
        laplace.assemble(basis.with_elements(np.flatnonzero(zone == i))) for i in range(materials)
    ]
    medians = 10 ** rng.uniform(-2, 2, materials) if has["high contrast"] else np.ones(materials)
    spreads = rng.uniform(0.1, 1.0 if has["high contrast"] else 0.5, materials)
    if has["convection"]:
        terms.append(skfem.BilinearForm(lambda y, v, _: grad(y)[0] * v).assemble(basis))
        medians, spreads = np.r_[medians, rng.uniform(2, 20) * medians.min()], np.r_[spreads, 0.3]
    inputs = len(terms) + has["random load"]
    sources = 30 * medians.min() * bumps(2, 0.2).T @ overlap * (not has["zero load"])
    watched = np.flatnonzero(centres[1] > rng.choice([0, 0.5]))
    observation = mass.assemble(basis.with_elements(watched))
    control = 30 * medians.min() * overlap @ bumps(controls, rng.uniform(0.08, 0.25))
    is_lognormal = rng.random() < 1 / 2
    arguments = dict(
        terms=terms,
        coefficients=lambda xi: medians * np.exp(spreads * xi[:, : len(terms)]),
        sample=[stats.norm() if is_lognormal else stats.uniform(-1, 2)] * inputs,
        fixed=(np.flatnonzero(mesh.p[0] == 0), 0 if has["zero load"] else rng.choice([0, 1])),
        load=sources[0],
        control=control,
        observation=observation,
        target=(has["zero load"] or rng.integers(2)) * bumps(1, 0.5)[:, 0],
        linear=(rng.random() < 1 / 6) * 0.02 * observation @ np.ones(basis.N),
        inner=np.diag(rng.uniform(0.5, 2, controls)),
        nu=10 ** rng.uniform(-4, -1),
    )
    if has["tiny ν"] and family != "ν = 0":
        arguments["nu"] = 10 ** rng.uniform(-10, -7)
    elif has["ν = 0"]:
        arguments["nu"] = 0
    if has["random load"] and not has["zero load"]:
        arguments["load"] = lambda xi: sources[0] + 0.3 * xi[:, -1:] * sources[1]
    if has["bounds"]:
        arguments["bounds"] = (-rng.uniform(0.05, 1), rng.uniform(0.05, 1))
    if has["linear constraints"]:
        total = LinearConstraint(np.ones((1, controls)), 0.05, 0.05)
        arguments["constraints"] = [
            total,
            LinearConstraint(rng.normal(size=(2, controls)), -0.5, 0.5),
        ]
    if has["l1"]:
        arguments["l1"] = 10 ** rng.uniform(-4, -2)
    if has["table"]:
        del arguments["sample"]
        arguments["scenarios"] = rng.standard_normal((rng.choice([30, 300, 3000]), inputs))
    if family == "random load" and has["zero load"]:
        arguments["load"] = lambda xi: xi[:, -1:] * control[:, 0]
    beta = float(rng.choice([0.5, 0.9, 0.95, 0.95]))
    tol = 1e-2 if is_lognormal and not has["table"] else 1e-3  # or the sample would be large
    return Generated(family, beta, 0.5 * has["mean_weight"], tol, arguments | changes)

"""A quadratic model of the objective, learned by BFGS, and the best step that it allows."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize, nnls

from ..checks import Array
from ..problems.base import Problem
from ..problems.constraints import Polyhedron, half_space
from ..problems.inner_product import Metric

FULL = 100  #: up to this many controls, the correlations of the gradients are used too


class Curvature:
    """The Hessian B as R' (rest I + U (values - rest) U') R, with orthonormal columns in U.

    R comes from a `frame`, the norm in which the problem looks roundest. U spans the remembered
    steps, and `rest` is the guess for all other directions. Slopes are partial derivatives.
    """

    def __init__(self, n: int, metric: Metric | None) -> None:
        self.metric, self.memory = metric, min(5 * n + 10, 210) if n <= FULL else 20
        self.pairs: list[tuple[Array, Array]] = []  # a step, and the change of slope over it
        self.largest = np.zeros(n)  # mean squared gradient so far, for each control
        self.kinked = False  # the loss has shown a kink, which no quadratic can model
        self.cuts = np.empty((0, n + 1))  # half-spaces that `project` has revealed

    def learn(self, step: Array, before: Array, after: Array) -> None:
        """From the slopes at the two ends of a step, unless they differ only by round-off."""
        change = after - before
        if (bend := step @ change) > 1e-10 * np.abs(step) @ (np.abs(before) + np.abs(after)):
            self.pairs = [*self.pairs, (step / bend**0.5, change / bend**0.5)][-self.memory :]

    def fit(self, slope: Array, moments: Array, drop: float) -> None:
        """`moments` are the samples' mean squared gradients. With no pairs, aim to gain `drop`."""
        frames = [self.metric] if self.metric else self._frames(moments)
        if not self.pairs:
            self.frame, self.axes, self.values = frames[0], np.empty((len(slope), 0)), np.empty(0)
            self.rest = self.flattest = float(slope @ self.frame.riesz(slope)) / drop or 1.0
            return
        steps, changes = (np.array(side) for side in zip(*self.pairs, strict=True))
        seen = [((f.root @ steps.T).T, (f.root @ f.riesz(changes).T).T) for f in frames]
        # In a perfect frame each change is parallel to its step, and this product is 1.
        best = int(np.argmin([np.log((s**2).sum(1) * (y**2).sum(1)).mean() for s, y in seen]))
        self.frame, (steps, changes) = frames[best], seen[best]
        self.rest = float(np.linalg.norm(changes[-1]) / np.linalg.norm(steps[-1]))
        self.flattest = float(1 / (steps[-20:] ** 2).sum(axis=1).max())
        span = np.linalg.qr(np.vstack([steps, changes]).T)[0]
        hessian = self.rest * np.eye(span.shape[1])
        for s, y in zip(steps @ span, changes @ span, strict=True):
            pushed = hessian @ s
            if (bend := s @ pushed) > 0:
                hessian -= np.outer(pushed, pushed) / bend
            hessian += np.outer(y, y)
        values, vectors = np.linalg.eigh(hessian)
        least = 1e-14 * max(values[-1], self.rest)
        self.axes, self.values = span @ vectors, np.maximum(values, least)

    def doubt(self) -> None:
        """Until the next fit, take untried directions to be as flat as the flattest recent one."""
        if len(self.values) < len(self.axes):
            self.rest = min(self.rest, self.flattest)

    def _frames(self, moments: Array) -> list[Metric]:
        """Scale each control by its gradients fully, by half or not at all; or decorrelate them."""
        squares = moments if moments.ndim == 1 else np.diag(moments)
        self.largest = np.maximum(self.largest, squares)
        felt = self.largest > 0
        scales = np.where(felt, self.largest, np.median(self.largest[felt]) if felt.any() else 1.0)
        frames = [Metric.diagonal((scales / scales.max()) ** power) for power in (1, 0.5, 0)]
        if moments.ndim == 2 and squares.any():
            ridge = 1e-9 * (squares + scales * (squares / scales).max())
            frames.append(Metric((moments + np.diag(ridge)) / squares.max()))
        return frames

    def whiten(self, slopes: Array) -> Array:
        """Slopes, one a row, in variables x for which B is the identity."""
        return self._inverse_root((self.frame.root @ self.frame.riesz(slopes).T).T)

    def unwhiten(self, x: Array) -> Array:
        return self.frame.riesz(self.frame.root.T @ self._inverse_root(x))

    def _inverse_root(self, rows: Array) -> Array:
        along = rows @ self.axes
        return (along / self.values**0.5) @ self.axes.T + (
            rows - along @ self.axes.T
        ) / self.rest**0.5

    def times(self, step: Array) -> Array:
        """B step."""
        u = self.frame.root @ step
        along = u @ self.axes
        across = u - self.axes @ along
        return (self.axes @ (self.values * along) + self.rest * across) @ self.frame.root

    def cost(self, step: Array) -> float:
        return float(step @ self.times(step)) / 2

    def step(self, problem: Problem, z: Array, slope: Array) -> tuple[Array, float]:
        """The allowed step with the least slope' step + step' B step / 2, and its gain."""
        pull = self.whiten(slope)
        free, gain = -self.unwhiten(pull), float(pull @ pull) / 2
        if not np.isfinite(gain):
            raise OverflowError("the loss or its gradient is too large for floating point")
        if problem.polyhedron is None:
            return self._step_by_cuts(problem, z, slope, pull) if gain else (free, gain)
        if not gain or problem.polyhedron.contains(z + free):
            return free, gain
        try:
            step = self._step_within(problem.polyhedron, z, slope, (2 * gain) ** 0.5)
        except ValueError:  # too ill-conditioned for the solver, so make the model rounder
            if (spread := np.abs(np.log(self.values / self.rest)).max(initial=0)) < 1:
                return self._step_by_cuts(problem, z, slope, pull)
            self.values = np.clip(self.values, *self.rest * np.exp([-spread / 2, spread / 2]))
            return self.step(problem, z, slope)
        return step, max(0.0, -float(slope @ step) - self.cost(step))

    def _step_within(self, allowed: Polyhedron, z: Array, slope: Array, size: float) -> Array:
        """A quadratic program, in units that make the unconstrained step and its gain about 1."""
        n, root = len(z), sparse.csr_matrix(self.frame.root)
        units = 1 / np.sqrt(self.rest * root.multiply(root).T @ np.ones(n))
        if allowed.is_box and n > FULL:  # too large to factorise at every step

            def model(x: Array) -> tuple[float, Array]:
                pushed = self.times(units * x)
                return units * x @ (slope / size + pushed / 2), units * (slope / size + pushed)

            box = Bounds(*((side - z) / units / size for side in (allowed.lower, allowed.upper)))
            options = dict(ftol=0, gtol=1e-7 / n**0.5, maxiter=60)
            x = minimize(model, 0 * z, (), "L-BFGS-B", True, bounds=box, options=options).x
            return np.clip(z + units * size * x, allowed.lower, allowed.upper) - z
        # The unknowns are the step, R step across the axes, and R step along them.
        along = self.axes * (self.rest / self.values) ** 0.5
        ties = sparse.bmat(
            [
                [root.multiply(units * self.rest**0.5), -sparse.identity(n), -along],
                [None, self.axes.T, None],
            ]
        )
        hessian = sparse.diags(np.r_[np.zeros(n), np.ones(n + len(self.values))])
        linear = np.r_[slope * units / size, np.zeros(n + len(self.values))]
        return allowed.minimise(hessian, linear, z, units * size, ties) - z

    def _step_by_cuts(
        self, problem: Problem, z: Array, slope: Array, pull: Array
    ) -> tuple[Array, float]:
        """For a set known only by `project`: each point moved reveals a half-space around the set.

        The gain within those half-spaces can only overstate the true one, so it is safe to stop on.
        """
        size, best, found = np.linalg.norm(pull), np.zeros(len(z)), 0.0
        for _ in range(min(4 * len(z) + 10, 200)):
            x, binding = -pull, np.zeros(len(self.cuts), dtype=bool)
            if len(self.cuts):  # Lawson and Hanson's least distance problem
                normals = self.whiten(self.cuts[:, :-1])
                room = np.maximum(self.cuts[:, -1] - self.cuts[:, :-1] @ z, 0)
                system = np.column_stack([-normals, (-normals @ pull - room) / size])
                system = (system / np.linalg.norm(normals, axis=1)[:, None]).T
                shares = nnls(system, np.arange(len(z) + 1) == len(z), maxiter=50 * len(room))[0]
                residual, binding = system @ shares, shares > 0
                x = x + size * residual[:-1] / (1 - residual[-1])
            wanted, gain = z + self.unwhiten(x), max(0.0, -float(pull @ x + x @ x / 2))
            nearest = problem.project(wanted)
            step, away = nearest - z, wanted - nearest
            if (
                np.abs(away) <= 1e-9 * (np.abs(z) + np.abs(nearest)) + 1e-12 * np.abs(wanted).max()
            ).all():
                best = step
                break
            if (descent := -float(slope @ step)) > 0:
                share = min(1.0, descent / (2 * self.cost(step)))
                if (gained := share * descent - share**2 * self.cost(step)) > found:
                    best, found = share * step, gained
            if found >= 0.9 * gain:
                break
            self.cuts = np.vstack([self.cuts, half_space(wanted, nearest, self.metric)])
            binding = np.r_[binding, True]
        self.cuts = self.cuts[binding]
        return best, gain

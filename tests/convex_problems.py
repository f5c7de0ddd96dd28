"""Seeded convex problems, with cvxpy's optimum and the exact objective at every control.

    case = convex_problem(seed)
    result = ct.solve(case.problem, case.beta, mean_weight=case.mean_weight, seed=seed)
    case.excess(result.z), case.truth(result.z), case.violation(result.z)

Seeds 2k and 2k + 1 give the same problem. The odd one has an ill-conditioned change of variables
x = T z, other units for the loss, and sometimes an `inner` matrix. The families take turns, so any
26 consecutive seeds cover them all. Seeds below 1000 are for development, and the rest are kept for
benchmarks/convex.py.

In the variables x, the random input gives a vector of features a and a target b. The loss is a
function of the residual b - a'x, or for "stock" a sum of one kinked cost for each product, with
demands a. A deterministic quadratic term and an L1 term may be added.
"""

import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy import linalg, special, stats
from scipy.optimize import Bounds, LinearConstraint

import cvar_tutorial as ct

LOSSES = ("linear", "squared", "logistic", "pinball", "stock")
FAMILIES = [
    *product(["table", "discrete"], LOSSES),
    *product(["continuous"], ["linear", "squared", "pinball"]),  # those with a closed form
]
CONTROLS = {1: 0.1, 2: 0.15, 3: 0.1, 5: 0.15, 10: 0.15, 20: 0.15, 50: 0.1, 100: 0.05, 300: 0.05}
UNDER = 3.0  #: the cost of a unit too few, where a unit too many costs 1
NEGLIGIBLE = 1e-12  #: the probability at which an infinite support is cut


class NoOptimum(Exception):
    """cvxpy could not solve the problem, so it cannot judge a solver."""


@dataclass
class Source:
    """The random input. The features and the target are `offset + xi @ loadings`."""

    offset: np.ndarray
    loadings: np.ndarray | None  #: None for a table, whose rows are the features and the target
    arguments: dict  #: for CustomProblem
    outcomes: np.ndarray | None = None  #: every possible xi; None if xi is standard normal
    probabilities: np.ndarray | None = None

    def rows(self, xi):
        return xi if self.loadings is None else self.offset + xi @ self.loadings

    def residuals(self, x, xi):
        signs = np.append(-x, 1)
        if self.loadings is None:
            return xi @ signs
        return self.offset @ signs + xi @ (self.loadings @ signs)


def table(rng, loss, n, most_rows):
    count = min(rng.choice([60, 300, 1500, 5000]), most_rows)
    features = rng.standard_t(5, (count, n)) + rng.standard_normal((count, 1))
    noise = rng.standard_exponential(count) - 0.5
    target = features @ rng.standard_normal(n) / n**0.5 + noise
    if loss == "linear":
        features = features * rng.uniform(0.5, 2, n) + 0.1 * rng.random(n)
        target = 0.1 * noise
    elif loss == "logistic":  # a row is multiplied by its label, so that -a'x is minus the margin
        features = features * np.sign(target - 0.9 * noise)[:, None]
        target = np.zeros(count)
    elif loss == "stock":
        features = rng.poisson(rng.uniform(2, 10, n) * rng.gamma(9, 1 / 9, (count, 1)))
    rows = np.column_stack([features, target])
    mass = rng.random(count) ** rng.choice([0, 0, 1, 8])
    if rng.random() < 0.3:
        rows = rows[np.argsort(rows[:, 0])]
    arguments = dict(scenarios=rows, probabilities=mass)
    return Source(np.zeros(n + 1), None, arguments, rows, mass / mass.sum())


def factor_model(rng, loss, n, distributions):
    """The first input moves the target alone, so that no control removes all the risk."""
    d = len(distributions)
    loadings = rng.standard_normal((d, n + 1)) / d**0.5
    loadings[0] = np.eye(n + 1)[-1]
    offset = rng.standard_normal(n + 1) / 2
    if loss == "linear":
        offset = 0.1 * rng.random(n + 1) / n**0.5
    elif loss == "stock":
        loadings = np.abs(rng.standard_normal((d, n + 1)))
        offset = rng.uniform(2, 10, n + 1)
    loadings /= np.array([each.std() for each in distributions])[:, None]
    offset = offset - np.array([each.mean() for each in distributions]) @ loadings

    def draw(rng, size):
        return np.column_stack([each.rvs(size, random_state=rng) for each in distributions])

    sample = distributions if rng.random() < 0.6 else draw
    return Source(offset, loadings, dict(sample=sample))


def discrete(rng, loss, n, most_rows):
    choices = [
        stats.bernoulli(0.008),
        stats.bernoulli(0.05),
        stats.bernoulli(0.3),
        stats.binom(5, 0.2),
        stats.randint(0, 4),
        stats.poisson(0.2),
        stats.poisson(4),
    ]
    distributions, supports = [], []
    wanted = rng.choice([2, 3, 5, 8])
    for i in rng.integers(len(choices), size=20):
        support = np.arange(choices[i].isf(NEGLIGIBLE) + 1)
        count = len(support) * np.prod([len(each) for each in supports])
        if count <= min(most_rows, 1000) and len(supports) < wanted:
            distributions.append(choices[i])
            supports.append(support)
    source = factor_model(rng, loss, n, distributions)
    source.outcomes = np.array(list(product(*supports)))
    masses = [each.pmf(xi) for each, xi in zip(distributions, source.outcomes.T, strict=True)]
    source.probabilities = np.prod(masses, axis=0)
    return source


def continuous(rng, loss, n, most_rows):
    return factor_model(rng, loss, n, [stats.norm()] * rng.choice([2, 3, 6, 12, 25]))


def of_residual(loss, r):
    """The loss and its derivative."""
    if loss == "linear":
        return r, np.ones_like(r)
    if loss == "squared":
        return r**2, 2 * r
    if loss == "logistic":
        return np.logaddexp(0, r), special.expit(r)
    return np.maximum(UNDER * r, -r), np.where(r > 0, UNDER, -1.0)


def normal_objective(loss, mean, deviation, beta, mean_weight):
    """The objective when the residual is normal, in closed form except for a bisection for VaR."""

    def beyond(edge, mean):
        """E[r^k; r > edge] for k = 0, 1, 2."""
        u = (edge - mean) / deviation
        mass, density = special.ndtr(-u), np.exp(-(u**2) / 2) / (2 * np.pi) ** 0.5
        first = mean * mass + deviation * density
        second = (mean**2 + deviation**2) * mass + deviation * density * (mean + edge)
        return mass, first, second

    def tail(t):
        """P(loss > t) and E[loss; loss > t], for t >= 0."""
        if loss == "squared":
            right, left = beyond(t**0.5, mean), beyond(t**0.5, -mean)
            return right[0] + left[0], right[2] + left[2]
        right, left = beyond(t / UNDER, mean), beyond(t, -mean)
        return right[0] + left[0], UNDER * right[1] + left[1]

    if loss == "linear":
        factor = stats.norm.pdf(stats.norm.ppf(beta)) / (1 - beta)
        return mean + (1 - mean_weight) * factor * deviation
    high = of_residual(loss, np.abs(mean) + 10 * deviation)[0]
    low = 0 * high
    for _ in range(60):
        t = (low + high) / 2
        too_low = tail(t)[0] > 1 - beta
        low, high = np.where(too_low, t, low), np.where(too_low, high, t)
    mass, total = tail(t)
    cvar = t + (total - t * mass) / (1 - beta)
    return mean_weight * tail(0 * t)[1] + (1 - mean_weight) * cvar


class Model:
    """A problem in the well-conditioned variables x."""

    def __init__(self, number, most_controls):
        rng = np.random.default_rng([number, 0])
        self.inputs, self.loss = FAMILIES[number % len(FAMILIES)]
        self.n = n = min(int(rng.choice(list(CONTROLS), p=list(CONTROLS.values()))), most_controls)
        self.beta = float(rng.choice([0.5, 0.8, 0.9, 0.95, 0.99]))
        self.mean_weight = 0.5 if rng.random() < 0.15 else 0.0
        most_rows = (12_000 if self.loss == "stock" else 60_000) // n  # keeps cvxpy quick
        make = dict(table=table, discrete=discrete, continuous=continuous)[self.inputs]
        self.source = make(rng, self.loss, n, most_rows)

        self.constrained = rng.random() < 0.5
        self.lower, self.upper = np.full(n, -np.inf), np.full(n, np.inf)
        self.sides, self.floors, self.caps = np.empty((0, n)), np.empty(0), np.empty(0)
        self.start = np.zeros(n)
        self.centre = rng.standard_normal(n) / n**0.5
        if self.constrained:
            self._constrain(rng)

        # Without a quadratic term, these would be unbounded or have a least value of zero.
        few_rows = self.inputs != "table" or len(self.source.outcomes) < 3 * n
        needed = self.loss == "logistic" or (self.loss == "linear" and not self.constrained)
        needed |= few_rows and self.loss in ("squared", "pinball") and n > 3
        self.ridge = rng.choice([0.1, 1.0]) if needed else 0.0
        self.anchor = rng.standard_normal(n) / n**0.5

        self.has_l1 = rng.random() < 0.35
        self.l1_weights = self.has_l1 * rng.choice([0.03, 0.3]) * rng.uniform(0.5, 1.5, n)
        if rng.random() < 0.5:
            self.centre = np.zeros(n)
        if self.has_l1 and rng.random() < 0.5:
            self.start = self.centre

    def _constrain(self, rng):
        n = self.n
        if self.loss == "linear" and n > 1:  # a portfolio
            self.lower[:], self.upper[:] = 0, rng.choice([1, 3 / n])
            self.sides, self.floors, self.caps = np.ones((1, n)), np.ones(1), np.ones(1)
            self.start, self.centre = np.eye(n)[0], rng.dirichlet(np.ones(n))
        elif self.loss == "stock":  # a warehouse of limited size
            self.lower[:] = 0
            self.sides, self.floors = np.ones((1, n)), np.array([-np.inf])
            self.caps = n * rng.uniform(4, 8, 1)
        else:
            self.lower[:], self.upper[:] = -0.5 / n**0.5, 1 / n**0.5
            count = rng.choice([0, 3])
            self.sides = rng.standard_normal((count, n))
            self.floors, self.caps = np.full(count, -np.inf), rng.random(count) / 2

    def quadratic(self, x):
        return self.ridge * np.sum((x - self.anchor) ** 2) / 2

    def losses(self, x, xi):
        """Without the L1 term, as are `gradients`."""
        if self.loss == "stock":
            return of_residual("pinball", self.source.rows(xi)[:, :-1] - x)[0].sum(axis=1)
        return of_residual(self.loss, self.source.residuals(x, xi))[0] + self.quadratic(x)

    def gradients(self, x, xi):
        features = self.source.rows(xi)[:, :-1]
        if self.loss == "stock":
            return -of_residual("pinball", features - x)[1]
        derivatives = of_residual(self.loss, self.source.residuals(x, xi))[1]
        return self.ridge * (x - self.anchor) - derivatives[:, None] * features

    def objective(self, x):
        source, weight = self.source, self.mean_weight
        l1 = self.l1_weights @ np.abs(x - self.centre)
        if self.inputs == "continuous":
            signs = np.append(-x, 1)
            mean, deviation = source.offset @ signs, np.linalg.norm(source.loadings @ signs)
            risk = normal_objective(self.loss, mean, deviation, self.beta, weight)
            return float(risk + self.quadratic(x) + l1)
        losses = self.losses(x, source.outcomes)
        cvar = ct.cvar(losses, self.beta, source.probabilities)
        return float(weight * source.probabilities @ losses + (1 - weight) * cvar + l1)

    def violation(self, x):
        sums = self.sides @ x
        misses = [self.lower - x, x - self.upper, self.floors - sums, sums - self.caps]
        return float(np.concatenate(misses).max(initial=0))

    @cached_property
    def minimiser(self):
        import cvxpy as cp

        x = cp.Variable(self.n)
        program = self._normal_program if self.inputs == "continuous" else self._finite_program
        goal, limits = program(cp, x)
        if self.ridge:
            goal += self.ridge * cp.sum_squares(x - self.anchor) / 2
        if self.has_l1:
            goal += self.l1_weights @ cp.abs(x - self.centre)
        if self.constrained:
            limits.append(x >= self.lower)
            if np.isfinite(self.upper).all():
                limits.append(x <= self.upper)
            for side, floor, cap in zip(self.sides, self.floors, self.caps, strict=True):
                limits.append(side @ x == cap if floor == cap else side @ x <= cap)
        program = cp.Problem(cp.Minimize(goal), limits)
        for fraction in 0.9, 0.7, 0.5:  # shorter steps help on exponential cones
            try:
                with warnings.catch_warnings(action="ignore"):  # "may be inaccurate"
                    found = program.solve("CLARABEL", max_step_fraction=fraction)
            except cp.SolverError:
                continue
            # The program and `objective` are written separately, so each checks the other.
            if abs(found / self.objective(x.value) - 1) < 3e-5:
                return x.value
        raise NoOptimum("cvxpy found no optimum that agrees with the exact objective")

    def _finite_program(self, cp, x):
        """Rockafellar and Uryasev's program, over every outcome."""
        source, limits = self.source, []
        rows = source.rows(source.outcomes)
        if self.loss == "stock":
            short = rows[:, :-1] - np.ones((len(rows), 1)) @ x[None]
            losses = cp.sum(cp.maximum(UNDER * short, -short), axis=1)
        else:
            r = cp.Variable(len(rows))
            limits.append(r == rows[:, -1] - rows[:, :-1] @ x)
            pinball = cp.maximum(UNDER * r, -r)
            forms = dict(linear=r, squared=cp.square(r), logistic=cp.logistic(r), pinball=pinball)
            losses = forms[self.loss]
        t, mass = cp.Variable(), source.probabilities
        goal = (1 - self.mean_weight) * (t + mass @ cp.pos(losses - t) / (1 - self.beta))
        if self.mean_weight:
            goal += self.mean_weight * (mass @ losses)
        return goal, limits

    def _normal_program(self, cp, x):
        """A cone program in the residual's mean and standard deviation.

        The objective (its square root, for the squared loss) is convex and homogeneous in these
        two. So it is the least combination of its values on a fine half circle.
        """
        angles = np.linspace(0, np.pi, 3002)[1:-1]
        means, deviations = np.cos(angles), np.sin(angles)
        values = normal_objective(self.loss, means, deviations, self.beta, self.mean_weight)
        shares, signs = cp.Variable(len(angles), nonneg=True), cp.hstack([-x, np.ones(1)])
        limits = [
            means @ shares == self.source.offset @ signs,
            deviations @ shares >= cp.norm(self.source.loadings @ signs),
        ]
        if self.loss == "squared":
            return cp.square(np.sqrt(values) @ shares), limits
        return values @ shares, limits


model_number = cache(Model)


def ill_conditioned(rng, n, diagonal):
    """Units that differ by up to 10^6, or by 10^4 after a mixing with condition number 10^4."""
    if diagonal:
        return np.diag(10 ** rng.uniform(-3, 3, n))
    blocks = []
    for block in np.array_split(np.arange(n), -(-n // 10)):  # blocks keep the constraints sparse
        size = len(block)
        left, right = np.linalg.qr(rng.standard_normal((2, size, size)))[0]
        blocks.append(left * np.logspace(-2, 2, size) @ right)
    return linalg.block_diag(*blocks) * 10 ** rng.uniform(-2, 2, n)


class Case:
    """A model as a user gives it: in the variables z, with x = T z and the loss times `scale`."""

    def __init__(self, seed, model):
        rng, n = np.random.default_rng([seed, 1]), model.n
        self.seed, self.model = seed, model
        self.beta, self.mean_weight = model.beta, model.mean_weight
        self.family = f"{model.inputs}, {model.loss}"
        self.change, self.scale, self.inner = np.eye(n), 1.0, None
        self.diagonal = True
        if seed % 2:
            self.diagonal = model.has_l1 or n == 1 or rng.random() < 0.25  # mixing would spoil L1
            self.change = ill_conditioned(rng, n, self.diagonal)
            self.scale = 10.0 ** rng.integers(-6, 7)
            if rng.random() < 0.25:
                self.inner = 4 * np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1)
        self.problem = self._problem()

    def _problem(self):
        model, change, scale = self.model, self.change, self.scale
        units = np.diag(change)
        to_gradient = scale * change
        if self.inner is not None:
            to_gradient = to_gradient @ np.linalg.inv(self.inner)

        def gradient(z, xi):
            if self.diagonal and self.inner is None:
                return model.gradients(change @ z, xi) * (scale * units)
            return model.gradients(change @ z, xi) @ to_gradient

        options = dict(inner=self.inner, constraints=[])
        if model.constrained and self.diagonal:
            options["bounds"] = Bounds(model.lower / units, model.upper / units)
        elif model.constrained:
            options["constraints"].append(LinearConstraint(change, model.lower, model.upper))
        if len(model.sides):
            sides = LinearConstraint(model.sides @ change, model.floors, model.caps)
            options["constraints"].append(sides)
        if model.has_l1:
            options["l1"] = (scale * model.l1_weights * units, model.centre / units)
        return ct.CustomProblem(
            loss=lambda z, xi: scale * model.losses(change @ z, xi),
            gradient=gradient,
            z0=model.start / units if self.diagonal else np.linalg.solve(change, model.start),
            **model.source.arguments,
            **options,
        )

    def truth(self, z):
        """The exact objective at z."""
        return self.scale * self.model.objective(self.change @ z)

    @cached_property
    def least(self):
        return self.scale * self.model.objective(self.model.minimiser)

    def excess(self, z):
        return (self.truth(z) - self.least) / abs(self.least)

    def violation(self, z):
        """How far z is outside the feasible set, in the variables x, which are of order 1."""
        return self.model.violation(self.change @ z)

    def __repr__(self):
        model, source = self.model, self.model.source
        words = [f"seed {self.seed}: {self.family}", f"n = {model.n}", f"beta = {self.beta}"]
        if source.outcomes is not None:
            words.append(f"{len(source.outcomes)} outcomes")
        features = {
            "a sampling function": callable(source.arguments.get("sample")),
            "constrained": model.constrained,
            "l1": model.has_l1,
            "mean_weight": self.mean_weight,
            "scaled": self.seed % 2 and self.diagonal,
            "mixed": not self.diagonal,
            "inner": self.inner is not None,
        }
        return ", ".join(words + [name for name, present in features.items() if present])


def convex_problem(seed, most_controls=300):
    """`most_controls` cuts the size of the larger problems, for tests that must be quick."""
    return Case(seed, model_number(seed // 2, most_controls))

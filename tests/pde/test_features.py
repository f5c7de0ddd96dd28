"""Random loads, Dirichlet values, convection, linear losses and random fields: alone and together.

The truth is assembled afresh for each draw, from the coefficient fields, and solved by scikit-fem.
"""

import pickle
import tracemalloc
import warnings
from functools import cache

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from skfem.helpers import dot, grad
from skfem.models import laplace, mass
from standard_problems import rod_arguments

import cvar_tutorial as ct
from cvar_tutorial.algorithms.minimize import METHODS
from cvar_tutorial.course.examples.transport import cell_terms
from cvar_tutorial.course.saa import fixed_sample
from cvar_tutorial.pde import factor
from cvar_tutorial.pde.basis import pod
from cvar_tutorial.pde.rom import ReducedModel
from cvar_tutorial.problems.base import Feedback
from cvar_tutorial.problems.budget import Budget

MESH = skfem.MeshTri.init_tensor(np.linspace(0, 1, 9), np.linspace(0, 1, 7))
BASIS = skfem.Basis(MESH, skfem.ElementTriP1(), intorder=4)
X1, X2 = MESH.p
CENTRES = MESH.p[:, MESH.t].mean(axis=1)
MASS = mass.assemble(BASIS)
FIXED = np.flatnonzero((X1 == 0) | (X2 == 0) | (X2 == 1))
CONTROL = MASS @ np.column_stack([np.ones_like(X1), X1, np.sin(3 * X2)])
Z = np.array([0.5, -2.0, 1.0])
SPREAD, INPUTS = 0.5, 6

RANDOM_DATA = {"load", "random values"}
ALONE = ["", "load", "values", "random values", "wind", "linear", "only linear", "field"]
TOGETHER = ["values+wind+linear", "load+random values+wind+linear+field"]
EVERY_CASE = pytest.mark.parametrize("features", ALONE + TOGETHER)
ignore_slow_screening = pytest.mark.filterwarnings("ignore:Screening will save solves")


@skfem.BilinearForm
def transport(u, v, w):
    """A wind that leaves through the right edge, and a vortex that crosses no edge."""
    x1, x2 = w.x
    vortex = x1 * (1 - x1) * (1 - 2 * x2), -x2 * (1 - x2) * (1 - 2 * x1)
    wind = w.through * grad(u)[0] + w.swirl * (vortex[0] * grad(u)[0] + vortex[1] * grad(u)[1])
    return w.kappa * dot(grad(u), grad(v)) + wind * v


def assembled(kappa=0.0, through=0.0, swirl=0.0):
    kappa = np.multiply(kappa, np.ones(MESH.nelements))[:, None] * np.ones(BASIS.X.shape[1])
    return transport.assemble(BASIS, kappa=kappa, through=float(through), swirl=float(swirl))


class Case:
    """Two zones of lognormal diffusion and zero Dirichlet values, with the named features added."""

    def __init__(self, features):
        self.features = features = set(features.split("+"))
        self.left = CENTRES[0] < 0.5
        terms = [assembled(self.left), assembled(~self.left)]
        if "field" in features:
            terms = cell_terms(laplace, BASIS)
        if "wind" in features:
            terms += [assembled(through=1), assembled(swirl=1)]
        self.linear = np.zeros(BASIS.N)
        if features & {"linear", "only linear"}:
            self.linear = MASS @ np.cos(4 * X2)
        self.observation = 0 * MASS if "only linear" in features else MASS
        typical = np.zeros((1, INPUTS))
        self.arguments = dict(
            terms=terms,
            coefficients=self.coefficients,
            sample=[stats.norm(0, SPREAD)] * INPUTS,
            load=self.load if "load" in features else self.load(typical)[0],
            fixed=(FIXED, self.values if "random values" in features else self.values(typical)[0]),
            control=CONTROL,
            linear=self.linear if self.linear.any() else None,
            nu=0.01,
        )
        if "only linear" not in features:
            self.arguments |= dict(observation=MASS, target=0.3 * X1)
        self.problem = self.changed()

    def changed(self, **changes):
        return ct.AffineProblem(**self.arguments | changes)

    def kappa(self, xi):
        if "field" in self.features:
            return np.exp(xi[:, :2] @ np.cos(3 * CENTRES))
        return np.exp(np.where(self.left, xi[:, :1], xi[:, 1:2]))

    def wind(self, xi):
        """The first speed is often exactly 0, and the second has either sign."""
        return np.column_stack([6 * np.maximum(xi[:, 2], 0), 30 * xi[:, 3]])

    def coefficients(self, xi):
        theta = self.kappa(xi) if "field" in self.features else np.exp(xi[:, :2])
        return np.hstack([theta, self.wind(xi)]) if "wind" in self.features else theta

    def load(self, xi):
        centre = 0.5 + 0.3 * xi[:, 4:5] * ("load" in self.features)
        return 10 * np.exp(-8 * (X1 - centre) ** 2) @ MASS

    def values(self, xi):
        if "random values" in self.features:
            return np.cos(X2[FIXED] + xi[:, 5:])
        return np.tile(1 + X2[FIXED], (len(xi), 1)) * ("values" in self.features)

    def state(self, z, xi):
        xi = xi[None]
        wind = self.wind(xi)[0] if "wind" in self.features else (0, 0)
        matrix = assembled(self.kappa(xi)[0], *wind)
        state = np.zeros(BASIS.N)
        state[FIXED] = self.values(xi)[0]
        load = self.load(xi)[0] + CONTROL @ z
        return skfem.solve(*skfem.condense(matrix, load, x=state, D=FIXED))

    def loss(self, z, xi):
        state = self.state(z, xi)
        misfit = state - 0.3 * X1
        return misfit @ self.observation @ misfit / 2 + self.linear @ state + 0.01 * z @ z / 2


case = cache(Case)


def in_each_way(given):
    """The problem with residuals on the mesh and, if its data allow it, precomputed."""
    for full_size in (True,) if given.features & RANDOM_DATA else (True, False):
        problem = given.changed()
        problem.model.full_size = full_size
        yield problem


@EVERY_CASE
@pytest.mark.parametrize("kind", ["banded", "sparse"])
def test_states_losses_and_gradients_agree_with_direct_solves(features, kind, monkeypatch):
    monkeypatch.setattr(factor.Factoriser.__init__, "__defaults__", (None, kind))
    given, rng = case(features), np.random.default_rng(0)
    problem = pickle.loads(pickle.dumps(given.changed()))
    assert problem.model.solver.kind == kind and problem.certified
    problem.model.batch_size = 2  # so that the draws span several batches
    xi, v = 2 * problem.sample(rng, 3), rng.normal(size=3)
    np.testing.assert_allclose(problem.state(Z, xi[0]), given.state(Z, xi[0]), atol=1e-11)
    np.testing.assert_allclose(problem.losses(Z, xi), [given.loss(Z, x) for x in xi], rtol=1e-10)
    differences = [(given.loss(Z + v, x) - given.loss(Z - v, x)) / 2 for x in xi]  # a quadratic
    np.testing.assert_allclose(problem.gradients(Z, xi) @ v, differences, rtol=1e-9)


@EVERY_CASE
def test_both_bounds_hold_at_every_size_and_far_into_the_tails(features):
    given, rng = case(features), np.random.default_rng(1)
    training = given.problem.sample(rng, 40)
    corners = 8 * SPREAD * rng.choice([-1, 0, 1], (25, INPUTS))  # eight standard deviations
    xi = np.vstack([training[:5], 4 * given.problem.sample(rng, 10), corners])
    losses = np.array([given.loss(Z, x) for x in xi])
    solved = given.problem.model.solve(Z, training, adjoint=True)
    states, adjoints = pod(solved.states, 0), pod(solved.adjoints, 0)
    for problem in in_each_way(given):
        rom = ReducedModel(problem.model, Z, states[:, :0])
        every = problem.model.full_size or len(problem.model.terms) < 10
        for size in range(states.shape[1] + 1) if every else [0, 1, 5, states.shape[1]]:
            rom = rom.extended(states[:, rom.size : size])
            for adjoint_size in (0, size):
                rom.use_adjoint_basis(adjoints[:, :adjoint_size])
                for approx, bound in (rom.predict(xi), rom.predict_uncorrected(xi)):
                    assert (abs(losses - approx) <= bound).all(), size
        assert rom.predict(xi[:5])[1].max() < 1e-8  # and the bound is not vacuous


@pytest.mark.parametrize("features", ["values+wind+linear", "only linear", TOGETHER[1]])
def test_the_dual_corrected_bound_is_its_formula(features):
    given, xi = case(features), np.array([[0.7, -0.9, 0.4, -0.6, 0.5, 1.0]])
    model = given.problem.model
    solved = model.solve(Z, given.problem.sample(np.random.default_rng(2), 9), adjoint=True)
    free = np.setdiff1d(np.arange(BASIS.N), FIXED)
    V, W = pod(solved.states, 0)[:, :3], pod(solved.adjoints, 0)[:, :2]
    wind = given.wind(xi)[0] if "wind" in features else (0, 0)
    A, C = assembled(given.kappa(xi)[0], *wind).toarray(), given.observation.toarray()
    X = model.stability.norm.toarray()[np.ix_(free, free)]
    gamma = np.sqrt(np.linalg.eigvals(np.linalg.solve(X, C[np.ix_(free, free)])).real.max())
    assert gamma <= model.stability.constant <= 1.06 * gamma
    alpha = model.kappa_min(xi, model.coefficients(xi))[0]
    assert np.linalg.eigvalsh((A + A.T)[np.ix_(free, free)] / 2 - alpha * X).min() > -1e-12

    y = np.zeros(BASIS.N)
    y[FIXED] = given.values(xi)[0]
    load = given.load(xi)[0] + CONTROL @ Z
    y += V @ np.linalg.solve(V.T @ A @ V, V.T @ (load - A @ y))
    derivative = C @ (y - 0.3 * X1) + given.linear
    p = W @ np.linalg.solve(W.T @ A.T @ W, W.T @ derivative)
    r, s = load - A @ y, derivative - A.T @ p
    r_norm, s_norm = (np.sqrt(v[free] @ np.linalg.solve(X, v[free])) for v in (r, s))
    middle = (model.stability.constant * r_norm / alpha) ** 2 / 4
    loss = (y - 0.3 * X1) @ C @ (y - 0.3 * X1) / 2 + given.linear @ y + 0.01 * Z @ Z / 2
    for problem in in_each_way(given):
        rom = ReducedModel(problem.model, 0 * Z, V[:, :1]).extended(V[:, 1:]).at(Z)
        rom.use_adjoint_basis(W)
        expected = [loss + p @ r + middle, s_norm * r_norm / alpha + middle]
        np.testing.assert_allclose(np.ravel(rom.predict(xi)), expected, rtol=1e-6)
        np.testing.assert_allclose(rom.gradients(xi)[0], CONTROL.T @ p + 0.01 * Z, rtol=1e-8)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(3, 12), st.integers(1, 14), st.booleans())
def test_the_bound_holds_for_any_matrices_in_any_units(seed, nodes, size, random_data):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-3, 4, (nodes, 1))
    a, b, c, d = (units * rng.normal(size=(nodes, nodes + 1)) for _ in range(4))
    loads = units.T * rng.normal(size=(3, nodes))
    problem = ct.AffineProblem(
        terms=[a @ a.T, b @ b.T + b @ c.T - c @ b.T, c @ d.T - d @ c.T],
        coefficients=lambda xi: np.column_stack([np.exp(xi[:, :2]), xi[:, 2]]),
        sample=lambda rng, size: rng.normal(size=(size, 3)),
        load=(lambda xi: np.sin(xi) @ loads) if random_data else loads[0],
        fixed=([1], (lambda xi: xi[:, 0] / units[1]) if random_data else 1 / units[1]),
        control=units * rng.normal(size=(nodes, 2)),
        observation=d[:, :2] @ d[:, :2].T,
        target=rng.normal(size=nodes) / units[:, 0],
        linear=loads[1],
        nu=0,
    )
    z, xi = rng.normal(size=2), 3 * problem.sample(rng, 40)
    approx, bound = ct.build_rom(problem, z, xi[:20], tol=1e-30, max_size=size).predict(xi)
    assert (abs(problem.losses(z, xi) - approx) <= bound).all()


@pytest.mark.parametrize("features", ["wind", "only linear", TOGETHER[1]])
def test_the_correction_makes_the_bound_much_smaller(features):
    problem = case(features).problem
    xi = problem.sample(np.random.default_rng(3), 200)
    rom = ct.build_rom(problem, Z, xi[:100], tol=1e-9, max_size=16)
    assert np.median(rom.predict(xi[100:])[1] / rom.predict_uncorrected(xi[100:])[1]) < 0.2


def test_convection_stays_out_of_the_coercivity_constant():
    """Even a wind that is always positive, and sometimes very weak."""
    given, xi = case("wind"), np.array([[0.2, -0.3, -9, 0, 0, 0]])
    calm = given.changed(coefficients=lambda xi: np.exp(xi[:, :4])).model
    without = case("").problem.model
    assert calm.kappa_min(xi, calm.coefficients(xi)) == without.kappa_min(
        xi, without.coefficients(xi)
    )


@pytest.mark.parametrize("reaction", [[], [1e-6 * MASS]])
def test_one_term_may_hold_both_diffusion_and_convection(reaction):
    terms = [assembled(1, through=3), *reaction]
    problem = case("").changed(terms=terms, coefficients=lambda xi: np.exp(xi[:, : len(terms)]))
    xi = problem.sample(np.random.default_rng(0), 20)
    approx, bound = ct.build_rom(problem, Z, xi, max_size=1).predict(xi)
    assert (abs(problem.losses(Z, xi) - approx) <= bound).all() and bound.max() < 1e-6


def test_a_wind_that_enters_through_a_free_edge_with_the_users_coercivity():
    """The edge takes away at most speed / 2 of the Laplacian, because u(1)^2 <= |u'|^2."""
    problem = case("").changed(
        terms=[assembled(1), assembled(through=-1)],
        coefficients=lambda xi: np.column_stack([np.ones(len(xi)), np.sin(xi[:, 0]) ** 2]),
        coercivity=lambda xi: 1 - np.sin(xi[:, 0]) ** 2 / 2,
    )
    xi = problem.sample(np.random.default_rng(0), 20)
    approx, bound = ct.build_rom(problem, Z, xi, max_size=2).predict(xi)
    assert (abs(problem.losses(Z, xi) - approx) <= bound).all() and not problem.certified


@pytest.mark.parametrize(
    "fixed",
    [
        (FIXED, 2),
        (list(FIXED - BASIS.N), np.full(len(FIXED), 2)),
        (np.isin(np.arange(BASIS.N), FIXED), np.full(BASIS.N, 2)),
        (np.tile(FIXED, 2), lambda xi: np.full(len(xi), 2)),
        (BASIS.get_dofs(lambda x: (x[0] == 0) | (x[1] == 0) | (x[1] == 1)), 2),
    ],
    ids=["number", "negative", "mask", "repeated", "scikit-fem"],
)
def test_every_form_of_fixed(fixed):
    problem = case("").changed(fixed=fixed, load=0)
    np.testing.assert_allclose(problem.state(0 * Z, np.ones(INPUTS)), 2)


def test_l1_is_in_the_loss_but_not_in_the_reduced_model():
    given, xi = case("load"), np.full((1, INPUTS), 0.3)
    problem = given.changed(l1=0.2)
    assert problem.losses(Z, xi)[0] == pytest.approx(given.loss(Z, xi[0]) + 0.2 * abs(Z).sum())
    for smooth in (
        problem.evaluate(Z, xi, eager=True).losses,
        ct.build_rom(problem, Z, xi).predict(xi)[0],
    ):
        assert smooth[0] == pytest.approx(given.loss(Z, xi[0]))


def test_every_snapshot_is_paid_for(monkeypatch):
    problem, budget, rng = case("field").changed(), Budget(), np.random.default_rng(0)
    xi, active = problem.sample(rng, 3), np.array([True, False, False])
    feedback = Feedback(xi, problem.evaluate(Z, xi, eager=True), active, problem.sample(rng, 50), 1)
    factorise, calls = problem.model.factorise, []
    monkeypatch.setattr(problem.model, "factorise", lambda t: calls.append(t) or factorise(t))
    ct.pde.basis.AffineModeller(problem.model, gradients=False, recycle=False)(Z, feedback, budget)
    assert calls and budget.solves == 2 * len(calls) + 2  # and the two adjoints outside the tail


@cache
def with_its_optimum():
    problem = case(TOGETHER[1]).changed(nu=0.05)
    return problem, fixed_sample(problem, 0.9, 1024, sobol=True).z[-1]


@ignore_slow_screening
@pytest.mark.parametrize("method", METHODS)
def test_every_method_works_with_all_features(method):
    problem, best = with_its_optimum()
    run = ct.minimize_cvar(problem, 0.9, method=method, step=8, budget=2000, max_evaluations=30000)
    assert problem.norm(run.z - best) < 0.1 * problem.norm(best)


@ignore_slow_screening
def test_solve_screens_with_all_features(monkeypatch):
    problem, best = with_its_optimum()
    results = []
    for screens in (False, True):
        monkeypatch.setattr(problem, "screening_pays", lambda draws, screens=screens: screens)
        results.append(ct.solve(problem, 0.9, tol=1e-2))
        assert results[-1].converged
        assert problem.norm(results[-1].z - best) < 0.05 * problem.norm(best)
    assert results[1].history.solves[-1] < results[0].history.solves[-1]


@ignore_slow_screening
def test_evaluate_screens_with_all_features(monkeypatch):
    problem, reports = case(TOGETHER[1]).changed(l1=0.1), []
    for screens in (False, True):
        monkeypatch.setattr(problem, "screening_pays", lambda draws, screens=screens: screens)
        reports.append(ct.evaluate(problem, Z, 0.9, tol=0.2))
    assert reports[1].objective == pytest.approx(reports[0].objective, rel=1e-9)
    assert reports[1].solves < reports[0].solves / 3


def test_thousands_of_inputs_and_terms_take_little_memory():
    arguments = rod_arguments(3000, inputs=3000)
    tracemalloc.start()
    problem = ct.AffineProblem(**arguments)
    xi = problem.sample(np.random.default_rng(0), 20)
    approx, bound = ct.build_rom(problem, [1.0], xi, max_size=5).predict(xi)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2  # less than one array of inputs by inputs, or of terms by nodes
    assert (abs(problem.losses([1.0], xi) - approx) <= bound).all()


def test_the_far_end_of_every_one_of_many_inputs_is_tried():
    arguments = rod_arguments(100, inputs=100)
    arguments["coefficients"] = lambda xi: np.where(np.arange(100) == 77, 5.5 + xi, 1)
    with pytest.raises(ValueError, match=r"terms\[77\] must be positive"):
        ct.AffineProblem(**arguments)


def test_residuals_are_precomputed_only_for_few_terms_and_fixed_data():
    assert not case("values+wind+linear").problem.model.full_size
    assert case("load").problem.model.full_size and case("random values").problem.model.full_size
    assert ct.AffineProblem(**rod_arguments(800, inputs=5)).model.full_size


def test_algorithm_2_says_when_screening_cannot_save_time():
    problem = ct.AffineProblem(**rod_arguments(800, inputs=30))
    assert not problem.screening_pays(10**9)
    with pytest.warns(RuntimeWarning, match="no time. With 800 terms.*801 nodes.*method='plain'"):
        ct.minimize_cvar(problem, 0.9, method="importance", step=1, budget=20)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ct.minimize_cvar(problem, 0.9, method="plain", step=1, budget=20)


def one_cell_negative():
    terms = cell_terms(laplace, BASIS)
    terms[37] = -terms[37]
    return dict(terms=terms, coefficients=case("field").coefficients)


CUSTOM = ".*Use CustomProblem"
SPREADING = skfem.BilinearForm(lambda u, v, w: w.x[0] * grad(u)[0] * v)


@pytest.mark.parametrize(
    "changes, message",
    [
        (dict(terms=lambda xi: MASS), "terms is a function" + CUSTOM),
        (dict(terms=[MASS, lambda y: MASS]), r"terms\[1\] is a function" + CUSTOM),
        (dict(control=lambda xi: CONTROL), "control is a function" + CUSTOM),
        (dict(observation=lambda xi: MASS), "observation is a function" + CUSTOM),
        (dict(target=lambda xi: xi), "target is a function" + CUSTOM),
        (dict(linear=lambda xi: xi), "linear is a function" + CUSTOM),
        (dict(coefficients=lambda y, xi: xi), r"xi alone.*\(y, xi\).*nonlinear" + CUSTOM),
        (dict(load=lambda z, xi: xi), "load must be a function of xi alone" + CUSTOM),
        (dict(fixed=(FIXED, lambda z, xi: xi)), "in fixed must be a function of xi alone" + CUSTOM),
        (dict(terms=[1j * MASS]), "complex" + CUSTOM),
        (dict(terms=[assembled(1) - 90 * MASS] * 4), "indefinite.*Helmholtz" + CUSTOM),
        (dict(terms=[assembled(swirl=1)] * 4), "singular.*no diffusion" + CUSTOM),
        (dict(observation=-MASS), "not convex" + CUSTOM),
        (dict(control=np.eye(BASIS.N)[:, FIXED]), "only on fixed nodes" + CUSTOM),
        (dict(terms=[assembled(1), SPREADING.assemble(BASIS)] * 2), r"terms\[1\].*divergence"),
        (dict(terms=[assembled(1), assembled(through=-1)] * 2), r"terms\[1\].*enter only through"),
        (dict(fixed=None), r"terms\[2\] is not symmetric.*nodes that are in fixed"),
        (dict(coefficients=lambda xi: xi[:, :4] + [9, 9, 0, 0]), r"terms\[2\] must not be neg"),
        (one_cell_negative(), r"terms\[37\] is indefinite or negative"),
        (dict(load=lambda xi: xi), r"result of load.*column for each node.*\(7, 63\)"),
        (dict(load=lambda xi: np.full((len(xi), BASIS.N), np.nan)), "result of load.*NaN"),
        (dict(fixed=FIXED), r"fixed must be a pair \(nodes, values\)"),
        (dict(fixed=[0, 16]), r"fixed must be a pair \(nodes, values\)"),
        (dict(fixed=(X1 == 1 / 3 + 1e-9, 5)), "fixed selects no node.*isclose"),
        (dict(fixed=(np.flatnonzero(X1 > 9), 5)), "fixed selects no node"),
        (dict(fixed=([0.5], 0)), "nodes of fixed must be integers"),
        (dict(fixed=([True, False], 0)), "mask with 63 entries"),
        (dict(fixed=([0, 63], 0)), "names node 63.*only 63 rows.*whole"),
        (dict(fixed=(range(63), 0)), "no unknown is left"),
        (dict(fixed=(FIXED, [1, 2])), "one for each of the 23 fixed nodes, got 2"),
        (dict(fixed=(FIXED, np.nan)), "values of fixed contains NaN"),
        (dict(fixed=([4, 5, 4], [1, 2, 3])), "node 4 twice"),
        (dict(fixed=(FIXED, lambda xi: np.ones(23))), r"in fixed must have shape \(7, 23\)"),
        (dict(linear=np.ones(40)), r"linear, one entry.*\(63,\)"),
        (dict(observation=None, target=None), "give observation, linear or both"),
        (dict(observation=None, linear=1), "target needs observation"),
        (dict(observation=sparse.triu(MASS)), "observation is not symmetric: entry"),
        (dict(observation=np.diag(1.0 * (X1 == 0))), "does not depend on the state"),
    ],
)
def test_what_is_wrong_or_not_covered_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        case("wind").changed(**changes)

"""AffineProblem against scikit-fem's own solves, on four kinds of mesh and equation."""

import pickle
import tracemalloc
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.optimize import LinearConstraint
from scipy.spatial import Delaunay
from skfem.helpers import ddot, dot, grad, inner, sym_grad, trace

import cvar_tutorial as ct
from cvar_tutorial.algorithms.minimize import METHODS
from cvar_tutorial.course.examples.heat_sink import heat_sink
from cvar_tutorial.course.saa import fixed_sample
from cvar_tutorial.pde import factor
from cvar_tutorial.pde.basis import MAX_SIZE, pod
from cvar_tutorial.pde.coercivity import pilot_draws
from cvar_tutorial.pde.rom import ReducedModel
from cvar_tutorial.pde.terms import Terms
from cvar_tutorial.problems.budget import Budget

ZONES = 3
MASS = skfem.BilinearForm(lambda u, v, w: inner(u, v))
DIFFUSION = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))


@skfem.BilinearForm
def elasticity(u, v, w):
    e, f = sym_grad(u), sym_grad(v)
    return w.k * (ddot(e, f) + 0.75 * trace(e) * trace(f))


def scattered_mesh():
    points = np.random.default_rng(0).random((150, 2))
    points = np.vstack([points, [[x, y] for x in (0, 1) for y in np.linspace(0, 1, 7)]])
    return skfem.MeshTri(points.T.copy(), Delaunay(points).simplices.T.copy())


def ticks(cells):
    return np.linspace(0, 1, cells + 1)


class Case:
    """Fixed at x = 0, with a lognormal modulus in each of three zones and a target."""

    def __init__(self, mesh, element, form, distributed):
        self.basis, self.form = skfem.Basis(mesh, element), form
        basis, rng = self.basis, np.random.default_rng(1)
        self.zone = (np.asarray(basis.global_coordinates())[0] * ZONES).astype(int)
        self.fixed = basis.get_dofs(lambda x: x[0] < 1e-9).all()
        self.free = free = basis.complement_dofs(self.fixed)
        end = mesh.facets_satisfying(lambda x: x[0] > 1 - 1e-9)
        self.mass = MASS.assemble(basis)
        acting = self.mass if distributed else MASS.assemble(basis.boundary(end))
        steered = free if distributed else basis.get_dofs(end).all()
        self.control, self.inner = acting[:, steered], acting[steered][:, steered]
        self.load, self.target = self.mass @ np.ones(basis.N), np.zeros(basis.N)
        self.target[free] = 0.3 * basis.doflocs[0, free]
        self.z = rng.normal(size=len(steered))
        terms = [form.assemble(basis, k=1.0 * (self.zone == q)) for q in range(ZONES)]
        self.arguments = dict(
            terms=[term[free][:, free] for term in terms],
            coefficients=np.exp,
            sample=[stats.norm(0, 0.7)] * ZONES,
            load=self.load[free],
            control=self.control[free],
            observation=self.mass[free][:, free],
            target=self.target[free],
            nu=0.01,
            inner=self.inner,
        )
        self.problem = self.changed()

    def changed(self, **changes):
        return ct.AffineProblem(**self.arguments | changes)

    def state(self, z, xi):
        """Assembled afresh from the coefficient field, and solved by scikit-fem."""
        matrix = self.form.assemble(self.basis, k=np.exp(xi)[self.zone])
        return skfem.solve(*skfem.condense(matrix, self.load + self.control @ z, D=self.fixed))

    def loss(self, z, xi):
        misfit = self.state(z, xi) - self.target
        return misfit @ self.mass @ misfit / 2 + 0.01 * z @ self.inner @ z / 2


@cache
def case(name):
    if name == "1D":
        return Case(skfem.MeshLine(ticks(60)), skfem.ElementLineP1(), DIFFUSION, True)
    if name == "unstructured":
        return Case(scattered_mesh(), skfem.ElementTriP1(), DIFFUSION, True)
    if name == "3D":
        mesh = skfem.MeshTet.init_tensor(ticks(6), ticks(4), ticks(4))
        return Case(mesh, skfem.ElementTetP1(), DIFFUSION, False)
    beam = skfem.MeshTri.init_tensor(ticks(24), ticks(2) / 20)
    return Case(beam, skfem.ElementVector(skfem.ElementTriP2()), elasticity, False)


EVERY_CASE = pytest.mark.parametrize("name", ["1D", "unstructured", "3D", "elasticity"])


@pytest.fixture(params=["banded", "sparse"])
def kind(request, monkeypatch):
    """Small matrices would all be factorised as banded ones."""
    monkeypatch.setattr(factor.Factoriser.__init__, "__defaults__", (None, request.param))
    return request.param


@EVERY_CASE
def test_losses_gradients_and_states_agree_with_scikit_fem(name, kind):
    given, rng = case(name), np.random.default_rng(2)
    problem, z = pickle.loads(pickle.dumps(given.changed())), given.z
    assert problem.model.solver.kind == kind
    xi, v = problem.sample(rng, 3), rng.normal(size=len(z))
    np.testing.assert_allclose(problem.losses(z, xi), [given.loss(z, x) for x in xi], rtol=1e-7)
    slopes = [(given.loss(z + v, x) - given.loss(z - v, x)) / 2 for x in xi]  # exact: a quadratic
    np.testing.assert_allclose(problem.gradients(z, xi) @ (given.inner @ v), slopes, rtol=1e-6)
    state = given.state(z, xi[0])[given.free]
    np.testing.assert_allclose(problem.state(z, xi[0]), state, atol=1e-7 * abs(state).max())


@EVERY_CASE
def test_the_bound_holds_at_every_size_and_far_into_the_tails(name, kind):
    given, rng = case(name), np.random.default_rng(3)
    problem, z = given.changed(), given.z
    training = problem.sample(rng, 60)
    corners = 0.7 * 8 * np.array(np.meshgrid(*[[-1, 0, 1]] * ZONES)).reshape(ZONES, -1).T
    xi = np.vstack([training[:20], 4 * problem.sample(rng, 40), corners])  # out to 8 sigma
    losses = problem.losses(z, xi)
    largest = ct.build_rom(problem, z, np.vstack([training, corners]), tol=1e-30, max_size=45)
    for size in range(largest.size + 1):
        approx, bound = ReducedModel(problem.model, z, largest.basis[:, :size]).predict(xi)
        assert (abs(losses - approx) <= bound).all(), size
    approx, bound = largest.predict(xi)
    assert (abs(losses - approx) <= bound).all()
    assert np.median(bound[:20] / losses[:20]) < 1e-3  # and it is not vacuous


@EVERY_CASE
def test_the_bound_is_the_formula_however_the_model_was_reached(name, kind):
    given, xi = case(name), np.array([[0.9, -1.2, 0.3]])
    problem, dense = given.changed(), [term.toarray() for term in given.arguments["terms"]]
    training, stability = problem.sample(np.random.default_rng(4), 30), problem.model.stability
    rom = ct.build_rom(problem, problem.z0, training, tol=1e-30, max_size=2).at(given.z)
    norm, observation = stability.norm.toarray(), given.arguments["observation"].toarray()
    constant = np.sqrt(np.linalg.eigvals(np.linalg.solve(norm, observation)).real.max())
    assert constant <= stability.constant < 1.06 * constant
    typical = np.linalg.lstsq(np.reshape(dense, (ZONES, -1)).T, norm.ravel(), rcond=None)[0]
    matrix, load = np.tensordot(np.exp(xi[0]), dense, 1), problem.model.load(given.z)
    residual = load - matrix @ rom.basis @ rom.coordinates(xi)[0]
    dual = np.sqrt(residual @ np.linalg.solve(norm, residual))
    delta = stability.constant * dual / (np.exp(xi[0]) / typical).min()
    assert rom.state_bound(xi)[0] == pytest.approx(delta, rel=1e-4)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 5), st.integers(1, 14))
def test_the_bound_holds_for_any_semidefinite_terms_in_any_units(seed, unknowns, count, size):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-5, 6, (unknowns, 1))
    roots = [units * rng.normal(size=(unknowns, unknowns // count + 2)) for _ in range(count + 1)]
    *terms, observation = (root @ root.T for root in roots)
    problem = ct.AffineProblem(
        terms=terms,
        coefficients=lambda xi: np.exp(2 * np.sin(xi)) + xi**2,
        sample=lambda rng, size: rng.normal(size=(size, count)),
        load=units[:, 0] * rng.normal(size=unknowns),
        control=units * rng.normal(size=(unknowns, 2)),
        observation=observation,
        target=rng.normal(size=unknowns) / units[:, 0],
        nu=0,
    )
    z, xi = rng.normal(size=2), 3 * problem.sample(rng, 40)
    approx, bound = ct.build_rom(problem, z, xi[:20], tol=1e-30, max_size=size).predict(xi)
    assert (abs(problem.losses(z, xi) - approx) <= bound).all()


def test_a_greedy_step_extends_any_basis():
    given = case("unstructured")
    model, xi = given.problem.model, given.problem.sample(np.random.default_rng(0), 20)
    start = 50 * pod(model.solve(given.z, xi[:3], adjoint=False).states, 0)
    rom, _ = ct.pde.basis.greedy(ReducedModel(model, given.z, start), xi, 1e-30, 6, Budget())
    gram = rom.basis.T @ (model.stability.size_matrix @ rom.basis)
    np.testing.assert_allclose(gram[3:], np.eye(6)[3:], atol=1e-10)


def test_reduced_gradients_know_the_target_and_the_inner_product():
    problem, z = case("3D").problem, case("3D").z
    xi = problem.sample(np.random.default_rng(0), 50)
    rom = ct.build_rom(problem, z, xi, tol=1e-7)
    rom.use_adjoint_basis(pod(problem.model.solve(z, xi, adjoint=True).adjoints, 1e-10))
    true = problem.gradients(z, xi[40:])
    assert (problem.norm(rom.gradients(xi[40:]) - true) < 1e-4 * problem.norm(true)).all()


@cache
def with_its_optimum():
    """The 3D problem, and the minimiser of its CVaR on Sobol points, with no reduced model."""
    problem = case("3D").changed(nu=0.5, sample=[stats.norm(0, 0.3)] * ZONES)
    return problem, fixed_sample(problem, 0.9, 1024, sobol=True).z[-1]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_nears_the_optimum_of_a_large_sample(method):
    problem, best = with_its_optimum()
    run = ct.minimize_cvar(
        problem, 0.9, method=method, step=0.5, budget=4000, max_evaluations=10**5
    )
    assert problem.norm(run.z - best) < 0.1 * problem.norm(best)


@pytest.mark.parametrize("recycle", [False, True])
def test_a_run_does_not_depend_on_the_units(recycle):
    """The state in other units, and every unknown in units of its own, give the same run."""
    given = case("unstructured")
    old, scale = given.arguments, 10.0 ** np.random.default_rng(0).integers(3, 8, len(given.free))
    to_old = sparse.diags(scale)
    other = given.changed(
        terms=[2.0**30 * to_old @ term @ to_old for term in old["terms"]],
        load=2.0**30 * scale * old["load"],
        control=2.0**30 * to_old @ old["control"],
        observation=1e-6 * to_old @ old["observation"] @ to_old,
        target=old["target"] / scale,
        nu=1e-6 * old["nu"],
    )
    a, b = (
        ct.minimize_cvar(p, 0.9, step=0.2 / unit, eps=1e-4 * unit, budget=600, recycle=recycle)
        for p, unit in [(given.problem, 1), (other, 1e-6)]
    )
    assert len(a.history) > 5 and np.median(a.history.weight) < 0.13
    np.testing.assert_allclose(a.history.basis_size, b.history.basis_size, atol=1)
    np.testing.assert_allclose(a.z, b.z, atol=1e-3 * abs(a.z).max())


def test_a_state_that_starts_at_zero_still_gets_a_small_basis():
    loaded, history = (
        ct.minimize_cvar(problem, 0.9, step=0.3, budget=600).history
        for problem in (case("unstructured").problem, case("unstructured").changed(load=0))
    )
    assert history.basis_size[-1] <= np.median(loaded.basis_size) < MAX_SIZE
    assert np.median(history.weight) < 0.13


def test_ten_thousand_controls_take_little_memory(monkeypatch):
    monkeypatch.setattr(ct.pde.problem, "EAGER", 10**5)
    given = Case(skfem.MeshLine(ticks(10_000)), skfem.ElementLineP1(), DIFFUSION, True)
    problem, xi = given.problem, given.problem.sample(np.random.default_rng(0), 1000)
    tracemalloc.start()
    full = problem.evaluate(given.z, xi, eager=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1000 * 10_000 / 3
    rows = np.isin(np.arange(1000), [3, 700])
    np.testing.assert_array_equal(full.gradients(rows), problem.gradients(given.z, xi[rows]))
    assert full.losses[700] == pytest.approx(given.loss(given.z, xi[700]), rel=1e-6)
    tracemalloc.start()
    result = ct.solve(problem, 0.9, callback=lambda so_far: so_far.history.sample_size[-1] > 500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000**2 / 4  # far less than one dense matrix of the controls
    before, after = (ct.cvar(problem.losses(z, xi[:200]), 0.9) for z in (problem.z0, result.z))
    assert after < before / 2


def plate(**changes):
    """The plate with kappa1, whose last term changes sign, as a reader would give it."""
    model = ct.HeatProblem("kappa1", cells=8).model
    arguments = dict(
        terms=model.terms,
        coefficients=lambda xi: np.column_stack([np.ones(len(xi)), xi]),
        sample=[stats.uniform()] * 2,
        load=model.source,
        control=model.control,
        observation=model.observation,
        nu=0.1,
        inner=model.edge_mass,
        coercivity=lambda xi: 1 - xi[:, 1] / 5,
    )
    return ct.AffineProblem(**arguments | changes)


def test_a_term_that_changes_sign_with_the_users_coercivity():
    heat, xi = ct.HeatProblem("kappa1", cells=8), np.random.default_rng(0).random((30, 2))
    pair = (4 * heat.model.laplacian, lambda xi: 0.25 - xi[:, 1] / 20)
    bounds, z = [], np.linspace(-1, 1, 7)
    for problem in (plate(), plate(coercivity=pair)):
        np.testing.assert_allclose(problem.gradients(z, xi), heat.gradients(z, xi), rtol=1e-10)
        approx, bound = ct.build_rom(problem, z, xi, max_size=3).predict(xi)
        assert (abs(heat.losses(z, xi) - approx) <= bound).all() and not problem.certified
        bounds.append(bound)
    np.testing.assert_allclose(*bounds, rtol=1e-6)
    assert heat.certified and case("1D").problem.certified and isinstance(heat, ct.AffineProblem)


def test_a_weighted_table_with_bounds_and_constraints_agrees_with_cvxpy():
    rng, model = np.random.default_rng(0), ct.HeatProblem("kappa1", cells=8).model
    table, chances = rng.random((30, 2)), rng.dirichlet(np.ones(30))
    limits = dict(bounds=[(-0.11, 0)] * 7, constraints=[LinearConstraint(np.ones(7), -0.7, -0.7)])
    problem = plate(sample=None, scenarios=table, probabilities=chances, **limits)

    z, t, losses = cp.Variable(7), cp.Variable(), []
    for xi in table:
        matrix = (model.terms[0] + xi[0] * model.terms[1] + xi[1] * model.terms[2]).toarray()
        responses = np.linalg.solve(matrix, np.c_[model.source, model.control.toarray()])
        root = np.linalg.cholesky(responses.T @ model.observation @ responses).T
        losses.append(cp.sum_squares(root[:, 0] + root[:, 1:] @ z) / 2)
    risk = t + chances @ cp.pos(cp.hstack(losses) - t) / 0.2
    risk += 0.05 * cp.quad_form(z, model.edge_mass)
    least = cp.Problem(cp.Minimize(1e3 * risk), [z >= -0.11, z <= 0, sum(z) == -0.7]).solve() / 1e3
    assert z.value.min() == pytest.approx(-0.11, abs=1e-6)  # the bound bites

    result = ct.solve(problem, 0.8, tol=1e-5)
    assert result.converged and result.objective == pytest.approx(least, rel=1e-5)
    for found in (result.z, ct.minimize_cvar(problem, 0.8, step=0.5, budget=1000).z):
        np.testing.assert_allclose(found, z.value, atol=2e-3)
        assert found.sum() == pytest.approx(-0.7) and found.min() > -0.11 - 1e-9


@pytest.mark.parametrize(
    "sample",
    [
        [stats.norm(0, 0.3)] * ZONES,
        stats.multivariate_normal(np.zeros(ZONES), 0.09),
        lambda rng, size: rng.normal(0, 0.3, (size, ZONES)),
    ],
    ids=["independent", "joint", "function"],
)
def test_solve_takes_every_form_of_sample(sample):
    reference, best = with_its_optimum()
    result = ct.solve(case("3D").changed(nu=0.5, sample=sample), 0.9, tol=1e-2)
    assert result.converged and reference.norm(result.z - best) < 0.03 * reference.norm(best)


def test_screening_saves_solves_and_leaves_the_answer_of_solve(monkeypatch):
    problem, results = with_its_optimum()[0], []
    for screens in (False, True):
        monkeypatch.setattr(problem, "screening_pays", lambda draws, screens=screens: screens)
        results.append(ct.solve(problem, 0.95, tol=1e-2))
    unscreened, screened = results
    assert screened.converged and screened.history.solves[-1] < unscreened.history.solves[-1]
    assert screened.objective == pytest.approx(unscreened.objective, rel=1e-2)
    size = screened.history.sample_size[-1]
    fresh = problem.losses(screened.z, problem.sample(np.random.default_rng(0), size // 4))
    assert np.mean(fresh > screened.threshold) == pytest.approx(0.05, abs=0.025)


def test_pymor_finds_the_same_reduced_state_and_bound():
    pm = pytest.importorskip("pymor.basic", reason="pyMOR comes with the benchmark extra")
    from pymor.parameters.functionals import MinThetaParameterFunctional

    pm.set_log_levels({"pymor": "ERROR"})
    given = case("unstructured")
    problem, stability = given.problem, given.problem.model.stability
    xi = problem.sample(np.random.default_rng(5), 40)
    rom = ct.build_rom(problem, given.z, xi[:30], tol=1e-30, max_size=8)

    terms = [pm.NumpyMatrixOperator(sparse.csc_matrix(a)) for a in given.arguments["terms"]]
    theta = [pm.ExpressionParameterFunctional(f"exp(xi[{q}])", {"xi": ZONES}) for q in range(ZONES)]
    operator, space = pm.LincombOperator(terms, theta), terms[0].source
    load = pm.VectorOperator(space.from_numpy((given.load + given.control @ given.z)[given.free]))
    typical = operator.parameters.parse(np.median(pilot_draws(problem.inputs, ZONES)[0], axis=0))
    reductor = pm.CoerciveRBReductor(
        pm.StationaryModel(operator, load),
        product=operator.assemble(typical),
        coercivity_estimator=MinThetaParameterFunctional(theta, typical),
    )
    reductor.extend_basis(space.from_numpy(rom.basis.copy()))
    theirs = reductor.reduce()
    for sample in xi[30:]:
        state, estimate = theirs.solve(sample, return_error_estimate=True)
        ours = rom.basis @ rom.coordinates([sample])[0]
        np.testing.assert_allclose(reductor.reconstruct(state).to_numpy().ravel(), ours, atol=1e-10)
        assert rom.state_bound([sample]) == pytest.approx(stability.constant * estimate, rel=1e-5)


def test_boundary_conditions_by_penalty():
    given = case("1D")
    terms = [DIFFUSION.assemble(given.basis, k=1.0 * (given.zone == q)) for q in range(ZONES)]
    terms[0] = terms[0] + sparse.diags(1e30 * (np.arange(61) == 0))
    whole = dict(load=given.load, control=given.control, observation=given.mass)
    problem = given.changed(terms=terms, target=given.target, **whole)
    xi = problem.sample(np.random.default_rng(0), 20)
    approx, bound = ct.build_rom(problem, given.z, xi, tol=1e-6).predict(xi)
    assert (abs(given.problem.losses(given.z, xi) - approx) <= bound).all() and bound.max() < 1e-4


@EVERY_CASE
def test_forgotten_boundary_conditions_are_named(name, kind):
    given = case(name)
    terms = [given.form.assemble(given.basis, k=1.0 * (given.zone == q)) for q in range(ZONES)]
    whole = dict(load=given.load, control=given.control, observation=given.mass, target=0)
    with pytest.raises(ValueError, match="sum of the terms is singular.*boundary conditions"):
        given.changed(terms=terms, **whole)


def second_term(change):
    a, b, c = case("1D").arguments["terms"]
    return dict(terms=[a, change(b), c])


def nudged(term):
    return term - 1e-6 * sparse.identity(60)


@pytest.mark.parametrize(
    "changes, message",
    [
        (dict(terms=[]), "terms must be a list"),
        (dict(terms=np.eye(60)), "terms must be a list"),
        (dict(terms=[np.ones(60)]), r"terms\[0\] must be a matrix"),
        (second_term(lambda a: a[1:, 1:]), r"terms\[1\] must be a matrix with 60 rows.*\(59, 59\)"),
        (second_term(lambda a: a[:, 1:]), r"terms\[1\] must be square"),
        (second_term(lambda a: sparse.triu(a, 1)), r"terms\[1\] is not symmetric, and its"),
        (second_term(lambda a: -a), r"terms\[1\] is indefinite or negative.*coercivity"),
        (second_term(nudged), r"terms\[1\] is indefinite"),
        (second_term(lambda a: a * np.nan), r"terms\[1\] contains NaN"),
        (second_term(lambda a: a * 1j), r"terms\[1\] must be an array of real numbers"),
        (second_term(lambda a: 0 * a), "singular"),
        (dict(coefficients=lambda xi: 3 + xi), r"coefficient of terms\[0\] must be positive"),
        (dict(coefficients=lambda xi: np.exp(xi) * [1, 1, 0]), r"terms\[2\] must be positive"),
        (dict(coefficients=lambda xi: np.exp(xi[:, :2])), "coefficients.*a column for each term"),
        (dict(coefficients=lambda xi: xi * np.nan), "coefficients.*NaN"),
        (dict(coefficients=[1, 2, 3]), "coefficients must be a function"),
        (dict(load=np.ones(61)), r"load.*must have shape \(60,\)"),
        (dict(target=np.ones(61)), r"target.*must have shape \(60,\)"),
        (dict(control=np.ones((2, 60))), "control must be a matrix with 60 rows"),
        (dict(observation=np.eye(60)[:5]), "observation must be a matrix with 60 rows"),
        (dict(observation=-np.eye(60)), "observation is indefinite or negative"),
        (dict(observation=np.zeros((60, 60))), "observation is zero"),
        (dict(inner=np.eye(3)), r"inner must have shape \(60, 60\)"),
        (dict(z0=[1, 2]), "z0, one entry for each column of control"),
        (dict(nu=-1), "nu must not be negative"),
        (dict(sample=None), "sample"),
        (dict(coercivity=lambda xi: np.ones(len(xi))), r"terms\[0\], against which.*singular"),
        (dict(coercivity=0.5), "coercivity must be a function"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        case("1D").changed(**changes)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: plate(coercivity=None), r"terms\[2\] is indefinite"),
        (lambda: plate(coercivity=lambda xi: 1 + xi[:, 0]), "coercivity is too large"),
        (lambda: plate(coercivity=lambda xi: xi[:, 0] - 0.5), "coercivity must be positive"),
        (lambda: plate().losses(np.zeros(7), [[0, 40]]), "not positive definite.*coercivity"),
        (lambda: plate().losses(np.zeros(7), [[0, 0, 0]]), r"xi must have shape \(M, 2\)"),
        (lambda: case("1D").problem.losses(np.zeros(60), [[0, -800, 0]]), r"terms\[1\] must be"),
    ],
)
def test_bad_coefficients_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_factorisation_suits_the_matrix():
    line = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (200, 200))
    square, shuffle = sparse.kronsum(line, line), np.random.default_rng(0).permutation(200)
    assert factor.Factoriser(Terms.of([square])).kind == "sparse"
    assert factor.Factoriser(Terms.of([line.tocsr()[shuffle][:, shuffle]])).width == 1
    assert ct.HeatProblem().model.solver.kind == "banded"


def test_screening_pays_for_many_draws_and_few_inputs():
    for problem in (ct.HeatProblem("kappa1"), ct.HeatProblem("kappa2"), heat_sink(5)):
        assert problem.screening_pays(256) and not problem.screening_pays(32)
    coarse, fine = (ct.HeatProblem("patchwork", cells=cells) for cells in (32, 64))
    assert coarse.screening_pays(4096) and not coarse.screening_pays(1024)
    assert fine.screening_pays(1024)

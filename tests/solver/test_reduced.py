"""Optimising on the reduced-order model, against full solves by SciPy (tests/pde_problems.py)."""

import pickle
import re
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from pde_problems import FAMILIES, generated
from scipy import stats

import cvar_tutorial as ct
from cvar_tutorial.algorithms.logbook import Logbook
from cvar_tutorial.course.examples.heat_sink import heat_sink
from cvar_tutorial.course.examples.thermal_block import thermal_block
from cvar_tutorial.course.examples.transport import transport
from cvar_tutorial.pde.model import AffineModel
from cvar_tutorial.pde.projected import ProjectedProblem
from cvar_tutorial.problems.budget import Budget
from cvar_tutorial.solver import reduced
from cvar_tutorial.solver.measure import RiskMeasure
from cvar_tutorial.solver.oracle import Oracle
from cvar_tutorial.solver.search import Search
from cvar_tutorial.solver.termination import Tolerance

quiet = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SINK = heat_sink()


@cache
def sink_result(reduced):
    return ct.solve(SINK, 0.95, reduced=reduced)


def on_a_table(seed, rows=60, **changes):
    """A generated problem whose truth is exact, with the forms of its rows."""
    case = generated(seed, **changes)
    given = case.arguments
    inputs = len(given.pop("sample")) if "sample" in given else given["scenarios"].shape[1]
    given["scenarios"] = np.random.default_rng(seed).standard_normal((rows, inputs))
    return case, case.forms(given["scenarios"])


def rom_part(result):
    size, kind = re.search(r"adds at most (\S+) to the gap \((\w+)\)", str(result)).groups()
    return float(size), kind


def search_of(problem, beta):
    oracle = Oracle(problem, Logbook(Budget(10**6), progress=False))
    return Search(oracle, RiskMeasure(beta, 0.0, 0.0), Tolerance(1e-3, 0), 0, problem.z0)


@pytest.mark.parametrize("seed", range(len(FAMILIES)), ids=FAMILIES)
def test_the_gap_covers_the_true_gap(seed):
    case, forms = on_a_table(seed)
    result = ct.solve(case.problem(), case.beta, mean_weight=case.mean_weight, reduced=True)
    truth = case.objective(forms, result.z)
    assert result.converged and result.solves <= 200 and case.violation(result.z) < 1e-7
    assert truth - case.least(forms, result.z) <= result.gap <= result.tolerance
    assert result.interval[0] <= truth <= result.interval[1]


@pytest.mark.parametrize("seed", [1, 10, 11, 18])
def test_each_draws_loss_and_gradient_lie_within_their_bounds(seed):
    case, forms = on_a_table(seed)
    problem, xi = case.problem(), case.arguments["scenarios"]
    z = np.random.default_rng(0).standard_normal(len(problem.z0))
    losses = forms @ np.r_[1, z] @ np.r_[1, z] / 2
    gradients = forms[:, 1:] @ np.r_[1, z] / np.diag(case.arguments["inner"])
    projected = ProjectedProblem(problem, Budget())
    for draw in xi[:6, None]:
        solved = problem.model.solve(z, draw, adjoint=True)
        projected.extend(np.vstack([solved.states, solved.adjoints]))
        approx, e, g = projected.at(z, 0).errors(xi)
        errors = problem.norm(gradients - projected.smooth_gradients(z, xi))
        assert (abs(losses - approx) <= e + 1e-10 * abs(losses)).all() and (errors <= g).all()
    assert (errors[:6] < 1e-8 * problem.norm(gradients[:6])).all()
    assert ct.check_gradient(projected, z) < 1e-5


def test_a_state_of_zero_does_not_hide_the_gradient():
    """With this basis the control has no effect, so z = 0 looks optimal, and its loss is exact."""
    case, forms = on_a_table(0, load=0 * generated(0).arguments["load"], target=1.0, nu=0.1)
    case.arguments["fixed"] = case.arguments["fixed"][0], 0
    problem = case.problem()
    rom = reduced.Reduction(search_of(problem, case.beta), problem, limit=200)
    rom.search.move_to(rom.search.source.whole_table())
    error = rom.certify(noise=0.0)
    true_gap = case.objective(forms, problem.z0) - case.least(forms, problem.z0)
    assert error.proved and error.loss < 1e-9 < true_gap <= error.gap


def test_the_result_says_whether_the_error_is_proved_or_estimated():
    def kind(**changes):
        return rom_part(ct.solve(on_a_table(12, **changes)[0].problem(), 0.9, reduced=True))[1]

    assert kind(nu=0.1) == kind(nu=0, bounds=(-0.1, 0.1)) == "proved"
    assert kind(nu=0) == "estimated"


@pytest.mark.parametrize("name", ["kappa1", "sink"])
def test_tens_of_solves_give_the_answer_of_thousands(name):
    problem = SINK if name == "sink" else ct.HeatProblem(name, cells=16)
    ours, full = (ct.solve(problem, 0.95, reduced=choice) for choice in (True, False))
    assert ours.converged and ours.solves <= 30 and full.solves > 1000
    assert ours.objective == pytest.approx(full.objective, rel=1e-4)
    assert "reduced" not in str(full) and 0 < rom_part(ours)[0] < ours.gap


def test_every_full_solve_is_counted_and_the_budget_is_kept(monkeypatch):
    calls, solve = [], AffineModel.solve

    def counted(model, z, xi, *, adjoint):
        calls.append(len(xi) * (1 + adjoint))
        return solve(model, z, xi, adjoint=adjoint)

    monkeypatch.setattr(AffineModel, "solve", counted)
    assert ct.solve(SINK, 0.95, reduced=True).solves == sum(calls)
    for budget in 1, 2, 5, 12:
        calls.clear()
        with pytest.warns(RuntimeWarning, match="budget"):
            result = ct.solve(SINK, 0.95, reduced=True, budget=budget)
        assert sum(calls) == result.solves <= budget


def test_the_default_depends_on_what_should_be_quicker():
    def limit(problem):
        rom = reduced.reduction(search_of(problem, 0.95), None, optimises=True)
        return rom.limit if rom else 0

    fine = heat_sink(5)
    assert limit(fine) >= 40 and limit(SINK) == limit(transport()) == limit(thermal_block()) == 0
    assert ct.solve(fine, 0.95).solves <= 30 and ct.evaluate(fine, fine.z0, 0.95).solves <= 30
    assert "reduced" not in str(ct.solve(fine, 0.95, tol=0, budget=400))
    with pytest.warns(RuntimeWarning, match="too small"):
        assert ct.evaluate(fine, fine.z0, 0.95, budget=8).sample_size == 8


def test_a_full_basis_hands_over_to_full_solves(monkeypatch):
    monkeypatch.setattr("cvar_tutorial.pde.costs.LARGEST_BASIS", 8)
    result = ct.solve(SINK, 0.95, reduced=True)
    assert result.converged and "size 8, was not enough" in str(result)
    assert result.objective == pytest.approx(sink_result(False).objective, rel=1e-4)
    report = ct.evaluate(SINK, result.z, 0.95, reduced=True, tol=1e-3)
    assert report.solves > 100 and report.interval[0] < result.objective < report.interval[1]


@pytest.mark.parametrize("call", [1, 2, 5])
def test_ctrl_c_keeps_the_basis_and_resume_goes_on(call, monkeypatch):
    calls, solve = iter(range(1, 10**6)), AffineModel.solve

    def interrupted(*arguments, **options):
        if next(calls) == call:
            raise KeyboardInterrupt
        return solve(*arguments, **options)

    monkeypatch.setattr(AffineModel, "solve", interrupted)
    with pytest.warns(RuntimeWarning, match="Interrupted"):
        first = ct.solve(SINK, 0.95, reduced=True)
    second = ct.solve(SINK, 0.95, reduced=True, resume=pickle.loads(pickle.dumps(first)))
    assert first.status == "interrupted" and second.converged
    assert first.solves < second.solves <= sink_result(True).solves + 8
    assert second.objective == pytest.approx(sink_result(False).objective, rel=1e-4)


def test_resume_of_a_converged_result_needs_no_solve_unless_the_problem_has_changed():
    done = sink_result(True)
    again = ct.solve(SINK, 0.95, reduced=True, resume=done)
    assert again.converged and again.solves == done.solves

    dusty = heat_sink(dust=0.3)
    changed = ct.solve(dusty, 0.95, reduced=True, resume=done)
    assert changed.converged
    assert changed.objective == pytest.approx(ct.solve(dusty, 0.95).objective, rel=1e-3)


@pytest.mark.parametrize("first", [True, False])
def test_resume_may_change_the_method(first):
    result = ct.solve(SINK, 0.95, reduced=not first, resume=sink_result(first))
    assert result.converged and ("reduced" in str(result)) != first
    assert result.objective == pytest.approx(sink_result(first).objective, rel=1e-3)


def test_the_callback_sees_honest_results_and_can_stop():
    case, forms = on_a_table(12, nu=0.01)
    seen = []
    result = ct.solve(case.problem(), case.beta, reduced=True, callback=seen.append)
    assert len(seen) > 2 and seen[-1].objective == result.objective
    for each in seen:
        if each.history.sample_size[-1] == len(forms):
            assert each.interval[0] <= case.objective(forms, each.z) <= each.interval[1]
    stopped = ct.solve(case.problem(), case.beta, reduced=True, callback=lambda _: True)
    assert stopped.status == "stopped" and stopped.solves == 4


def test_with_no_tolerance_it_goes_on_until_a_budget_is_spent(monkeypatch):
    monkeypatch.setattr(reduced, "LEAST_REDUCED", 100_000)
    result = ct.solve(SINK, 0.95, reduced=True, tol=0, budget=100)
    assert result.status == "budget" and result.solves <= 100
    assert result.gap < sink_result(True).gap and result.history.evaluations[-1] > 50_000


@pytest.mark.parametrize("options", [{}, dict(mean_weight=0.5), dict(eps=50.0)])
def test_evaluate_gives_the_numbers_of_full_solves(options):
    z = sink_result(True).z
    options = options | dict(tol=0.02)
    ours, full = (ct.evaluate(SINK, z, 0.95, reduced=way, **options) for way in (True, False))
    assert ours.solves <= 30 < 200 < full.solves and ours.sample_size == full.sample_size
    assert ours.objective == pytest.approx(full.objective, abs=np.ptp(full.interval) / 8)
    assert ours.interval[0] < full.interval[0] * 1.00001 < ours.interval[1]
    assert ours.threshold == pytest.approx(full.threshold, rel=1e-3)


def test_evaluate_on_a_table_is_exact_unless_the_rom_is_asked_for():
    case, forms = on_a_table(7, rows=400)
    z = np.full(len(forms[0]) - 1, 0.1)
    truth = case.objective(forms, z)
    exact, report = (
        ct.evaluate(case.problem(), z, case.beta, mean_weight=case.mean_weight, reduced=choice)
        for choice in (None, True)
    )
    assert exact.objective == pytest.approx(truth, rel=1e-9) and report.solves < exact.solves
    assert truth * 0.999 < report.interval[0] <= truth <= report.interval[1] < truth * 1.001


def test_a_problem_with_nothing_to_do():
    problem = thermal_block(4, load=0, sample=None, scenarios=np.eye(4) + 1)
    result = ct.solve(problem, 0.5, reduced=True)
    assert result.converged and result.objective == 0 and not result.z.any()


def test_an_unbounded_problem_is_named():
    problem = thermal_block(3, observation=None, linear=1.0, nu=0)
    with pytest.warns(RuntimeWarning, match="unbounded"):
        ct.solve(problem, 0.5, reduced=True)


@quiet
def test_a_false_coercivity_bound_is_not_trusted():
    """The constructor tries the claim on a few draws only, so a run must test it too."""
    table = np.random.default_rng(0).uniform(0.1, 1, (50, 4))
    claim = sum(thermal_block(6).model.terms), lambda xi: xi.min(axis=1)
    problem = thermal_block(6, coercivity=claim, sample=None, scenarios=table)
    honest = ct.solve(problem, 0.9, reduced=True)
    assert rom_part(honest)[1] == "estimated"
    problem.model.kappa_min = lambda xi, a: np.full(len(xi), 1e6)
    result = ct.solve(problem, 0.9, reduced=True)
    assert "adds at most" not in str(result)
    assert result.objective == pytest.approx(honest.objective, rel=2e-4)


def test_a_problem_that_has_no_rom_is_refused():
    class Doubled(ct.HeatProblem):
        def smooth_losses(self, z, xi):
            return 2 * super().smooth_losses(z, xi)

    custom = ct.CustomProblem(loss=lambda z, xi: xi[:, 0], sample=[stats.norm()], z0=[0])
    for problem in custom, Doubled(cells=4):
        with pytest.raises(ValueError, match="reduced=True needs"):
            ct.evaluate(problem, problem.z0, 0.9, reduced=True)
    with pytest.raises(ValueError, match="reduced"):
        ct.solve(SINK, 0.9, reduced="yes")


@pytest.mark.parametrize("choice", [True, False])
def test_z0_is_the_start_and_leaves_the_problem_alone(choice):
    start = sink_result(True).z
    with pytest.warns(RuntimeWarning, match="budget"):
        result = ct.solve(SINK, 0.95, z0=start, budget=1, reduced=choice)
    assert result.beta == 0.95 and not SINK.z0.any()
    np.testing.assert_array_equal(result.history.z[0], start)
    with pytest.raises(ValueError, match="z0"):
        ct.solve(SINK, 0.95, z0=start[1:])
    with pytest.raises(ValueError, match="not both"):
        ct.solve(SINK, 0.95, z0=start, resume=result)


def test_a_result_draws_on_the_readers_axes():
    figure, result = Figure(), sink_result(True)
    alone, *pair = figure.subplots(1, 3)
    assert result.plot(ax=alone) is result.plot(ax=pair) is figure
    np.testing.assert_array_equal(alone.lines[0].get_ydata(), result.history.objective)
    assert pair[1].lines[0].get_ydata()[-1] == result.gap
    with pytest.raises(ValueError, match="Axes"):
        result.plot(ax=figure)

"""`ct.compare`: its numbers against known answers, its notes, and its workers."""

import pickle
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, line_gradient, line_loss, line_optimum, line_problem
from scipy import stats

import cvar_tutorial as ct
from cvar_tutorial.algorithms.minimize import METHODS
from cvar_tutorial.comparison import driver, level
from cvar_tutorial.course.examples.thermal_block import thermal_block
from cvar_tutorial.course.gradient_variance import gradient_statistics
from cvar_tutorial.course.widgets.explorer import explorer_for
from cvar_tutorial.heat.reference import Quadrature, interpolant_for
from cvar_tutorial.plotting import png
from cvar_tutorial.study.plan import Case
from cvar_tutorial.study.runner import heat_problem, run_case
from cvar_tutorial.study.store import Study
from cvar_tutorial.study.summary import Summary

SMALL = dict(beta=0.8, runs=3, budget=600, progress=False)


def line(**changes):
    return line_problem(**dict(sample=[stats.norm()]) | changes)


def words(comparison):
    return " ".join(str(comparison).split())


def assert_same(first, second):
    assert [r.key for r in first._records] == [r.key for r in second._records]
    for a, b in zip(first._records, second._records, strict=True):
        np.testing.assert_array_equal(a.controls, b.controls)
        for column in a.curve.keys() - {"seconds"}:
            np.testing.assert_array_equal(a.curve[column], b.curve[column])
    assert first.saving == second.saving
    for beta, own in first._levels.items():
        np.testing.assert_array_equal(own.sample.squares, second._levels[beta].sample.squares)


@pytest.fixture(scope="module")
def small():
    return ct.compare(line(), **SMALL)


def test_the_numbers_are_those_of_a_closed_form():
    """At the optimum z = c the tail is xi < -VaR, and the gradient there is c + xi."""
    beta = 0.9
    comparison = ct.compare(line(), beta, runs=20, budget=20_000, progress=False)
    H = level.tuning_of(comparison._levels[beta]).view(line()).norm([1.0]) ** 2
    exact = stats.truncnorm(stats.norm.ppf(beta), np.inf).var() / (1 - beta) / H
    plain, importance = (comparison.rows[beta, method] for method in ("plain", "importance"))

    assert comparison.error(line(), beta, [line_optimum(beta)]) < 2e-3
    assert plain["formula"] == pytest.approx(exact, rel=0.12)
    assert plain["variance"] == pytest.approx(exact, rel=0.12)
    assert importance["kept"] == pytest.approx(1 - beta, rel=0.05)
    assert importance["formula"] == pytest.approx((1 - beta) * exact, rel=0.12)
    assert importance["variance"] == pytest.approx((1 - beta) * exact, rel=0.12)
    _, low, high = comparison.saving[beta]
    assert 1 < low < (2 - beta) / (2.1 * (1 - beta)) < high  # the ideal saving, with the audit
    assert "wins" in str(comparison)


def test_on_kappa2_the_runs_are_those_of_a_study_and_the_formula_is_that_of_quadrature():
    problem = interpolant_for(heat_problem("kappa2"))
    comparison = ct.compare(problem, 0.9, runs=3, budget=2000, progress=False)
    cases = [Case("kappa2", *record.key, 2000, stand_in=True) for record in comparison._records]
    study = Summary.of(Study(cases, [run_case(case)[1] for case in cases]))
    reference = comparison._levels[0.9].reference
    best = ct.reference_solution(heat_problem("kappa2"), 0.9).z
    distance = comparison.error(problem, 0.9, best)

    assert distance < 4 * reference.error
    assert reference.resolves(comparison.rows[0.9, "importance"]["error"])
    for record, curve in zip(comparison._records, study.curves, strict=True):
        np.testing.assert_array_equal(record.curve["solves"], curve["solves"])
        np.testing.assert_allclose(record.curve["error"], curve["error"], 0.02, 1.1 * distance)
    exact = gradient_statistics(Quadrature(problem), best, 0.9, 1e-4)
    formula = exact["first_term"] - exact["second_term"]
    assert comparison.rows[0.9, "plain"]["formula"] == pytest.approx(formula, rel=0.15)


def test_processes_and_dask_give_the_same_result():
    from distributed import LocalCluster

    problem = thermal_block(4, bounds=(-0.8, 0))
    alone = ct.compare(problem, **SMALL)
    assert_same(alone, ct.compare(problem, jobs=2, **SMALL))
    options = dict(n_workers=1, threads_per_worker=2, processes=False, protocol="tcp://")
    with LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as cluster:
        assert_same(alone, ct.compare(problem, scheduler=cluster.scheduler_address, **SMALL))


def test_another_seed_shares_no_run(small):
    other = ct.compare(line(), **SMALL, seed=1)
    ends = [{r.curve["solves"].tobytes() for r in each._records} for each in (small, other)]
    assert not ends[0] & ends[1]


def test_all_five_methods_race():
    comparison = ct.compare(line(), method=list(METHODS)[::-1], **SMALL)
    assert {method for _, method in comparison.rows} == set(METHODS)
    assert comparison.saving[0.8] == comparison.rows[0.8, "learned"]["saving"]
    assert all(row["error"] < 0.1 for row in comparison.rows.values())
    assert len(comparison.plot().axes[0].lines) == 5


@pytest.mark.parametrize(
    ("missing", "method", "usable"),
    [
        ("surrogate", "importance", "'plain', 'learned'$"),
        ("surrogate_gradient", "control-variate", "'plain', 'importance', 'learned'$"),
    ],
)
def test_a_method_that_needs_a_surrogate_names_those_that_do_not(missing, method, usable):
    with pytest.raises(ValueError, match=f"{missing}: .* The methods that can are {usable}"):
        ct.compare(line(**{missing: None}), method=method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(beta=95), "write 0.95"),
        (dict(beta=[]), "beta is empty"),
        (dict(method="best"), "unknown method"),
        (dict(runs=0), "runs must be"),
        (dict(runs=10**6), "too many"),
        (dict(budget=5), "budget must be"),
        (dict(seed=-1), "seed must be"),
        (dict(jobs=0), "jobs must be"),
        (dict(resume="file.pickle"), "resume must be a result of compare"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        ct.compare(line(), **options)


def test_an_l1_term_is_refused_before_any_work():
    with pytest.raises(ValueError, match="l1 term") as caught:
        ct.compare(line(l1=0.1))
    assert not hasattr(caught.value, "comparison")


def stop_at(monkeypatch, count, error):
    """Make the loss raise an error in the middle of a run."""
    calls, run_tuned = [], driver.run_tuned

    def loss(z, xi):
        if len(calls) == count and len(xi) > 20:
            raise error
        return line_loss(z, xi)

    def counted(*arguments, **options):
        calls.append(options)
        return run_tuned(*arguments, **options)

    monkeypatch.setattr(driver, "run_tuned", counted)
    return line(loss=loss), calls


def test_ctrl_c_keeps_the_finished_runs_and_resume_makes_only_the_others(small, monkeypatch):
    problem, calls = stop_at(monkeypatch, 4, KeyboardInterrupt)
    with pytest.warns(RuntimeWarning, match="Interrupted after 3 runs"):
        part = ct.compare(problem, **SMALL)
    assert part.status == "interrupted" and "3 of 6 runs are finished" in str(part)
    assert "An interval needs at least 3 runs" in words(part)
    monkeypatch.delattr(level, "tune")
    whole = ct.compare(line(), resume=pickle.loads(pickle.dumps(part)), progress=False)
    assert len(calls) == 4 + 3 and len(part._records) == 3
    assert_same(whole, small)


def test_an_exception_carries_the_finished_runs(small, monkeypatch):
    problem, _ = stop_at(monkeypatch, 3, OSError("no licence"))
    with pytest.raises(OSError, match="no licence") as caught:
        ct.compare(problem, **SMALL)
    assert "Failed: 2 of 6" in str(caught.value.comparison)
    assert_same(ct.compare(line(), resume=caught.value.comparison, progress=False), small)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_a_real_ctrl_c_with_workers():
    code = (
        "import signal, cvar_tutorial as ct; from helpers import line_problem\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "c = ct.compare(line_problem(), 0.8, runs=5000, budget=600, jobs=2)\n"
        "print(c.status, len(c._records))"
    )
    pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT / "tests", **pipes) as process:
        for update in process.stderr:  # the progress bar
            if "the race" in update and " 0/" not in update:
                break
        process.send_signal(signal.SIGINT)
        status, count = process.communicate(timeout=60)[0].split()
    assert status == "interrupted" and 0 < int(count) < 10_000


def test_resume_adds_runs_levels_and_methods(small):
    more = dict(beta=0.9, method="learned", runs=4, progress=False)
    extended = ct.compare(line(), resume=small, **more)
    assert [row["runs"] for row in extended.rows.values()] == [4] * 6
    assert extended._records[0].curve["seconds"] is small._records[0].curve["seconds"]


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (line(), dict(budget=700), "made with budget=600, not 700"),
        (line(), dict(seed=1), "made with seed=0"),
        (line(sample=[stats.norm(0, 2)]), {}, "another problem"),
        (line(loss=lambda z, xi: line_loss(z, xi) + (z[0] + 1) ** 2), {}, "another problem"),
        (line(bounds=(-5, 1)), {}, "another problem"),
        (thermal_block(2), {}, "another problem"),
    ],
)
def test_resume_refuses_other_settings_and_problems(small, problem, options, message):
    with pytest.raises(ValueError, match=message):
        ct.compare(problem, resume=small, **options)


def test_a_useless_surrogate_is_named_and_does_not_spoil_the_formula():
    def surrogate(z, xi):
        return np.zeros(len(xi)), np.full(len(xi), 1000.0)

    useless = ct.compare(line(surrogate=surrogate), 0.9, runs=5, budget=4000, progress=False)
    assert useless.saving[0.9][1] < 1
    assert "error bounds are wide: it keeps 100% of the draws" in words(useless)
    sample = useless._levels[0.9].sample
    assert sample.weights[sample.tail(1e-6).slopes > 0].max() < 0.05 * 0.1


def test_a_tail_that_is_not_rare_is_named():
    comparison = ct.compare(line(), 0.1, runs=5, budget=3000, progress=False)
    assert "even a perfect surrogate saves only 1.1 times" in words(comparison)


def test_a_saving_in_solves_that_costs_time_is_named(small):
    def with_costs(record):
        factor = 1 if record.method == "plain" else 100
        seconds = 1e-3 * factor * record.curve["solves"]
        error = 1 / np.sqrt(record.curve["solves"] * factor**0.5)
        return replace(record, curve=record.curve | dict(seconds=seconds, error=error))

    text = words(replace(small, _records=list(map(with_costs, small._records))))
    assert "saves solves, but needs more time" in text
    assert "100 ms for each solve, against 1 ms" in text


def test_a_win_of_uncertain_size_is_named(small):
    def with_luck(record):
        factor = 1 if record.method == "plain" else (2, 10, 50)[record.number]
        error = 1 / np.sqrt(record.curve["solves"] * factor)
        return replace(record, curve=record.curve | dict(error=error))

    lucky = replace(small, _records=list(map(with_luck, small._records)))
    assert "The size of the saving of Algorithm 2 is uncertain" in words(lucky)


def test_a_rough_reference_is_refined_or_else_named(monkeypatch):
    monkeypatch.setattr(level, "MARGIN", 1000)
    comparison = ct.compare(line_problem(), **SMALL)
    reference = comparison._levels[0.8].reference
    assert reference.rounds == 2 and "is not well below" in words(comparison)
    for record in comparison._records:
        errors = abs(record.controls - reference.z)[:, 0] / reference.scale
        np.testing.assert_allclose(record.curve["error"], errors)


def test_a_step_that_is_too_long_is_named(monkeypatch):
    tune = level.tune

    def careless(problem, beta, seed):
        return replace(tune(problem, beta, seed), step=2.0, preconditioner=None)

    monkeypatch.setattr(level, "tune", careless)
    problem = line(
        loss=lambda z, xi: z[0] ** 2 / 2 + xi[:, 0],
        gradient=lambda z, xi: z + 0 * xi,
        surrogate=None,
    )
    comparison = ct.compare(problem, method="plain", **SMALL | {"beta": 0.5})
    assert "The steps of Algorithm 1 go back and forth" in words(comparison)
    assert "No method came much closer" in words(comparison)
    assert comparison.saving == {}


def test_an_optimum_at_a_bound_or_at_zero_has_finite_errors():
    comparison = ct.compare(line(bounds=(-2, 0)), **SMALL)
    assert comparison._levels[0.8].reference.z == pytest.approx([0], abs=1e-9)
    assert all(row["error"] < 1e-8 for row in comparison.rows.values())
    assert comparison.saving[0.8] == (1, 0, np.inf) and "wins" not in str(comparison)


def test_an_optimum_at_the_start_and_at_zero_is_named():
    def loss(z, xi):
        return (z[0] - xi[:, 0]) ** 2 / 2

    problem = line_problem(loss=loss, gradient=lambda z, xi: z - xi, surrogate=None, z0=[0.0])
    comparison = ct.compare(problem, method="learned", **SMALL)
    assert "The optimum and the start are both near 0" in words(comparison)
    assert "biasing (ideal)" in str(explorer_for(comparison, {})().axes[2].get_legend().texts)


@pytest.mark.filterwarnings("error")
def test_one_level_can_be_explored(small):
    assert png(explorer_for(small, {})()).startswith(b"\x89PNG")


def test_failed_samples_are_left_out():
    def gradient(z, xi):
        return np.where(np.sin(1e4 * xi) > 0.9999, np.nan, line_gradient(z, xi))

    comparison = ct.compare(line(gradient=gradient, on_failure="skip"), **SMALL)
    assert all(np.isfinite([r["formula"], r["variance"]]).all() for r in comparison.rows.values())

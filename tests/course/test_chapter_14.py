"""The checks of chapter 14 accept every right answer and name the mistake in a wrong one."""

import numpy as np
import pytest
from exercise_helpers import FOUND, verdict_after_change

import cvar_tutorial as ct
from cvar_tutorial.course import numpy_algorithms
from cvar_tutorial.course.examples.rod import rod
from cvar_tutorial.course.examples.validation import ValidationSample
from cvar_tutorial.course.figures import gap
from cvar_tutorial.course.figures.rod import RACE_UNKNOWNS

CUT = "threshold(approx - bound, 1.0, beta, eps) - eps / 2"
BATCH = "xi = pool[accepted][:size]"
POOL = "max(1000, int(np.ceil(size / (1 - beta))))"
UNTIL_ENOUGH_ARE_ACCEPTED = """xi = np.empty((0, pool.shape[1]))
        while len(xi) < size:
            more = model.sample(rng, 50)
            more_approx, more_bound, _ = certify(model, z, basis, more)
            xi = np.vstack([xi, more[more_approx + more_bound >= cut]])[:size]"""

WRONG = [
    ("14.2", "np.linalg.solve(model.E, model.B.T @ adjoints.T).T", "adjoints @ model.B", "by E⁻¹"),
    ("14.2", ".T + model.nu * z", ".T", "regularisation"),
    ("14.4", "- threshold(losses, w,", "- threshold(losses, 1,", "pool identity"),
    ("14.8", "np.linalg.solve(np.linalg.cholesky(K), W)", "W", "dual norm"),
    (
        "14.8",
        "misfit * delta",
        "np.sum(c @ (basis.T @ model.C @ basis) * c, 1)**0.5*delta",
        "target",
    ),
    ("14.10", "1.0, beta, eps) - eps / 2", "1.0, beta, eps)", "margin"),
    ("14.10", CUT, "ct.value_at_risk(approx - bound, beta) - eps / 2", "below VaR"),
    ("14.10", "threshold(approx - bound, 1.0", "threshold(approx, 1.0", "lower bounds"),
    ("14.10", "return approx + bound >= cut", "return approx >= cut", "upper bound"),
    ("14.11", "screen(approx, bound, beta, 1e-4)", "screen(approx, 0*bound, beta, 1e-4)", "(15)"),
    ("14.11", BATCH, "xi = pool[np.argsort(-approx)[:size]]", "biased"),
    ("14.11", BATCH, "xi = pool[:size]", "biased"),
    ("14.11", "w = accepted.mean()", "w = 1 - beta", "accepted share"),
    ("14.11", "w = accepted.mean()", "w = 1.0", "accepted share"),
    ("14.11", "solves += greedy_solves", "", "greedy solves"),
]
RIGHT = [
    ("14.9", "delta = gamma *", "delta = 3 * gamma *"),
    ("14.9", "delta = gamma * np.linalg.norm(u @ T.T, axis=1) / coefficients.min(axis=1)",
     "error = solve(model, z, xi)[1] - c @ basis.T\n"
     "    delta = np.sqrt(np.abs(np.sum(error @ model.C * error, axis=1)))"),
    ("14.10", CUT, "ct.value_at_risk(approx - bound, beta) - eps"),
    ("14.10", "bound >= cut", "bound > cut"),
    ("14.11", BATCH, "xi = pool[accepted][-size:]"),
    ("14.11", BATCH, "xi = pool[accepted]"),
    ("14.11", "screen(approx, bound, beta, 1e-4)", "screen(approx, 1.5 * bound, beta, 1e-4)"),
]  # fmt: skip


@pytest.mark.parametrize(("number", "old", "new", "words"), WRONG)
def test_a_mistake_gets_the_advice_that_fits(number, old, new, words):
    verdict = verdict_after_change(number, old, new)
    assert verdict.startswith("✗") and words in verdict


@pytest.mark.parametrize(("number", "old", "new"), RIGHT)
def test_another_right_answer_passes(number, old, new):
    assert verdict_after_change(number, old, new) == "✓ Correct."


def test_the_papers_trial_set_and_drawing_until_enough_are_accepted_pass():
    source = FOUND["14.11"].source
    block = source[source.index(POOL) : source.index(BATCH) + len(BATCH)]
    papers = block.replace(POOL, "1000").replace(BATCH, UNTIL_ENOUGH_ARE_ACCEPTED)
    assert verdict_after_change("14.11", block, papers) == "✓ Correct."


def test_a_cut_off_from_var_really_loses_a_draw_of_the_risk_region():
    losses = np.repeat([0, 0.94, 1], [88, 1, 11])
    t = numpy_algorithms.threshold(losses, 1, 0.9, 0.1)
    assert t - 0.05 < 0.94 < ct.value_at_risk(losses, 0.9) - 0.05


def test_the_comparison_on_the_rod_and_that_what_is_left_is_not_noise():
    model = rod()
    validation = ValidationSample(model, 0.99, size=RACE_UNKNOWNS // 63)
    first_near = []
    for algorithm in (
        numpy_algorithms.adaptive_sampling,
        numpy_algorithms.adaptive_importance_sampling,
    ):
        runs = [algorithm(model, 0.99, 3, 700, np.random.default_rng(seed)) for seed in range(5)]
        near = [next((n for n, z in run if validation.excess(z) < 0.02), np.inf) for run in runs]
        first_near.append(np.median(near))
    assert first_near == pytest.approx([600, 200], rel=0.2)

    z = np.zeros(63)
    excess = []
    for _ in range(60):  # the validation sample's own gradient has no noise
        value, partial_derivatives = validation.objective(z)
        z = z - 3 * np.linalg.solve(model.E, partial_derivatives)
        excess.append(value / validation.best[0] - 1)
    assert 0.005 < excess[20] < 0.015 and excess[-1] > excess[20] / 2


def test_algorithm_1_adds_heat_until_one_step_takes_much_of_it_back():
    for seed in (0, 1, 3):  # the three runs whose curves rise together
        run = numpy_algorithms.adaptive_sampling(rod(), 0.99, 3, 1800, np.random.default_rng(seed))
        changes = np.diff([z.mean() for _, z in run])
        assert (changes[:6] > 0).all() and changes.min() < -changes[5]


def test_the_estimated_gap_covers_the_true_one():
    values, slopes = gap.curves()
    true, estimated = values - values.min(), slopes**2 / 2
    assert (estimated >= true - 1e-9).all()
    assert gap.CONTROLS[values.argmin()] == pytest.approx(1.4, abs=0.05)
    near = np.abs(gap.CONTROLS - 1).argmin()
    assert estimated[near] / true[near] == pytest.approx(3, abs=0.5)

"""Chapter 13's heat sink, and what the chapter says of it."""

import nbformat
import numpy as np
import pytest
from helpers import ROOT

import cvar_tutorial as ct
from cvar_tutorial.course.examples import heat_sink as sink
from cvar_tutorial.course.figures import sink as figures


def test_the_explorers_and_the_benchmark_solve_the_chapters_problem():
    names = {}
    for cell in nbformat.read(ROOT / "notebooks" / "13_your_own_pde.ipynb", 4).cells:
        if cell.cell_type == "code" and "problem" not in names:
            exec(cell.source.replace("show(", "(").replace("explore(", "("), names)
    theirs, ours = names["problem"], sink.heat_sink(names["fineness"])
    xi, z = ours.sample(np.random.default_rng(0), 5), np.linspace(-0.3, 0.2, 8)
    np.testing.assert_allclose(theirs.sample(np.random.default_rng(0), 5), xi)
    for losses in (ours.losses(z, xi), sink.losses_from(sink.quadratic_forms(ours, xi), z)):
        np.testing.assert_allclose(losses, theirs.losses(z, xi), rtol=1e-9)
    assert sink.sink_mesh(5).p.shape[1] == 12_371


def test_a_perfect_conductor_has_the_temperature_of_a_lumped_body():
    surface = 0.08 + 4 * 2 * sink.FIN  # of a bank
    state = sink.heat_sink().state(np.full(8, 0.2), np.log([1e8, 90, 60, 45]))
    np.testing.assert_allclose(state, sink.FLUX * sink.LENGTH / (195 * surface), rtol=1e-4)


def test_the_wrong_tilt_costs_a_clogged_sink_more():
    def losses(cooling):
        xi, tilts = np.log([[160, cooling, 60, 45]]), figures.clogging.controls["tilt"].values
        return np.array([sink.heat_sink().losses(t * np.eye(8)[0], xi)[0] for t in tilts])

    clean, clogged = losses(90), losses(20)
    assert clean.argmin() > 3 > clogged.argmin()
    assert np.ptp(clogged) / np.ptp(clean) == pytest.approx(2, abs=0.1)


def test_risk_aversion_reverses_the_design():
    forms, averse = figures._sample(0.7)[1], figures._design(0.95, 0.7)
    neutral = sink.least_mean(forms)
    losses = [sink.losses_from(forms, z) for z in (averse, 0 * averse, neutral)]
    assert (np.diff([ct.cvar(each, 0.95) for each in losses]) > 0).all()
    assert (np.diff(np.mean(losses, axis=1)) < 0).all()
    assert averse[0] < 0 < min(neutral[0], figures._design(0.5, 0.7)[0])
    assert figures._design(0.95, 0.3)[0] > 0
    assert ct.solve(sink.heat_sink(), 0.95).z == pytest.approx(averse, abs=0.05)


@pytest.mark.parametrize("bound, enough", [("uncorrected", 6), ("dual-corrected", 3)])
def test_the_functions_that_screen_within_a_third_of_the_tail(bound, enough):
    def times_the_tail(size):
        return float(figures.screening(size=size, bound=bound).get_suptitle().split()[-4])

    assert times_the_tail(enough - 1) > 1.3 > times_the_tail(enough) and times_the_tail(12) < 1.03


def test_algorithm_2_accepts_little_more_than_the_risk_region():
    history = ct.minimize_cvar(sink.heat_sink(2), 0.95, eps=1, step=5e-4, budget=2000).history
    assert history.weight[1:].min() >= 0.05 and history.weight[1:].max() < 1.3 * 0.05

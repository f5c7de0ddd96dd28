"""A run with a given step warns when it has clearly gone wrong, and only then."""

import numpy as np
import pytest
from scipy import stats

import cvar_tutorial as ct
from cvar_tutorial.course.examples.thermal_block import thermal_block

NORMAL = stats.norm()


def square(unit=1.0, distribution=NORMAL, sign=1, **options):
    return ct.CustomProblem(
        loss=lambda z, xi: unit * (z[0] - xi[:, 0]) ** 2 / 2,
        gradient=lambda z, xi: sign * unit * (z - xi),
        sample=[distribution],
        z0=[0.0],
        **options,
    )


def steep_on_one_side():
    """One long step leaves the steep side, and the way back on the flat side is slow."""
    return ct.CustomProblem(
        loss=lambda z, xi: np.exp(-z[0]) + z[0] / 100 + xi[:, 0] / 10,
        gradient=lambda z, xi: 1 / 100 - np.exp(-z) + 0 * xi,
        sample=[NORMAL],
        z0=[-3.0],
    )


PLAIN = dict(method="plain")
FAULTS = {
    "block, step": (
        lambda: thermal_block(6, bounds=(-2, 2)),
        "oscillates",
        dict(step=100, budget=600),
    ),
    "block, eps": (thermal_block, "eps=0.0001 is too wide", dict(step=15, budget=3000)),
    "small loss": (lambda: square(1e-6, stats.lognorm(0.8)), "too wide", dict(step=1e5, **PLAIN)),
    "large nu": (lambda: ct.HeatProblem(nu=4, cells=8), "oscillates", dict(step=0.5)),
    "two tails": (square, "oscillates: step=1.9", dict(step=1.9, **PLAIN)),
    "sign, bounds": (lambda: square(sign=-1, bounds=(-1, 1)), "wrong way", dict(step=0.1, **PLAIN)),
    "sign": (lambda: square(sign=-1), "wrong way", dict(step=0.5, **PLAIN)),
    "one jump": (steep_on_one_side, "above its start", dict(step=500, budget=500, **PLAIN)),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", FAULTS)
def test_the_warning_names_the_cause(name, seed):
    make, cause, options = FAULTS[name]
    with pytest.warns(RuntimeWarning, match=cause):
        run = ct.minimize_cvar(make(), 0.95, seed=seed, **options)
    assert run.solves <= options.get("budget", 10_000)


@pytest.mark.parametrize("kappa", ["kappa1", "kappa2"])
def test_the_papers_study_raises_no_warning(kappa):
    """The test suite turns a RuntimeWarning into an error."""
    problem = ct.HeatProblem(kappa, cells=8)
    for beta in (0.5, 0.9, 0.95, 0.99):
        for seed, budget in enumerate([300, 3000]):
            for method in ("plain", "importance"):
                run = ct.minimize_cvar(problem, beta, method=method, budget=budget, seed=seed)
                assert run.status == "budget" and run.settings.step == 0.5


def test_a_good_step_raises_none_even_from_the_optimum():
    for seed in range(20):
        run = ct.minimize_cvar(square(), 0.95, method="plain", step=0.1, seed=seed)
        assert abs(run.z[0]) < 0.2

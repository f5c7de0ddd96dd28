import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
from scipy.stats import norm

import cvar_tutorial as ct

ROOT = Path(__file__).parent.parent
KNOWN = json.loads((ROOT / "tests" / "heat.json").read_text())
SINE = np.sin(np.pi * np.arange(1, 32) / 32)


def line_loss(z, xi):
    return z[0] ** 2 / 2 + (z[0] - 2) * xi[:, 0]


def line_gradient(z, xi):
    return z + xi


def line_problem(**changes):
    """f = z²/2 + (z - 2) xi with xi ~ N(0, 1): its CVaR is z²/2 + |z - 2| times that of xi."""
    parts = dict(
        loss=line_loss,
        gradient=line_gradient,
        sample=lambda rng, size: rng.standard_normal((size, 1)),
        z0=[-1.0],
        surrogate=lambda z, xi: (line_loss(z, xi), np.zeros(len(xi))),
        surrogate_gradient=line_gradient,
    )
    return ct.CustomProblem(**parts | changes)


def line_optimum(beta):
    """Valid while it is below 2."""
    return norm.pdf(norm.ppf(beta)) / (1 - beta)


def assert_same_run(a, b):
    assert (a.status, a.message, a.threshold) == (b.status, b.message, b.threshold)
    np.testing.assert_array_equal(a.z, b.z)
    for name, column in asdict(a.history).items():
        assert column.dtype == getattr(b.history, name).dtype
        if name != "seconds":
            np.testing.assert_array_equal(column, getattr(b.history, name))

"""The problems whose results are pickled in this folder."""

import numpy as np
from scipy import stats
from scipy.optimize import LinearConstraint

import cvar_tutorial as ct


def newsvendor():
    """sample.pickle and sample_unfinished.pickle, at beta = 0.95."""
    return ct.CustomProblem(
        loss=lambda z, xi: np.maximum(4 * (z - xi), 7 * (xi - z))[:, 0],
        gradient=lambda z, xi: np.where(z > xi, 4.0, -7.0),
        sample=[stats.norm(5000, 1200)],
        z0=[0],
    )


def portfolio():
    """table.pickle and table_unfinished.pickle, at beta = 0.9."""
    days, assets = np.arange(1, 301)[:, None], np.arange(1, 5)
    returns = 0.01 * assets * np.sin(days**2 * np.sqrt(assets + 1.5)) + 0.001 * assets
    return ct.CustomProblem(
        loss=lambda z, xi: -xi @ z,
        gradient=lambda z, xi: -xi,
        scenarios=returns,
        z0=[0, 0, 0, 1],
        bounds=[(0, 1)] * 4,
        constraints=[LinearConstraint(np.ones(4), 1, 1)],
    )


def depot():
    """function.pickle, at beta = 0.9 with mean_weight = 0.25 and eps = 0.01."""
    return ct.CustomProblem(
        loss=lambda z, xi: ((z - xi) ** 2).sum(axis=1) / 2,
        gradient=lambda z, xi: z - xi,
        sample=lambda rng, size: rng.standard_exponential((size, 2)),
        z0=[-2.0, 4.0],
    )


def plate():
    """pde.pickle, at beta = 0.9."""
    return ct.HeatProblem("kappa2", cells=8)

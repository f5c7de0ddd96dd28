"""Logistic regression on quadratic features: regions bounded by a plane, ellipse or saddle."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ...checks import Array

MAX_CROSSED = 12  #: with more parameters than this, products of two different ones are left out
RIDGE = 0.1  #: keeps the fit finite when the labels can be separated perfectly
MAX_NEWTON_STEPS = 50  #: far more than a fit needs
STEP_TOLERANCE = 1e-6  #: after a Newton step this short, the error is of the order of round-off
ROUND_OFF = 1e-9  #: a step may raise the objective by this much


def fit_classifier(xi: Array, labels: Array) -> Callable[[Array], Array]:
    """Fit to labels 0 and 1. The function returned gives the probability of a 1 at new xi."""
    centre = xi.mean(axis=0)
    scale = xi.std(axis=0)
    scale[scale == 0] = 1
    d = xi.shape[1]
    left, right = np.triu_indices(d) if d <= MAX_CROSSED else np.diag_indices(d)

    def features(points: Array) -> Array:
        u = (points - centre) / scale
        return np.column_stack([np.ones(len(u)), u, u[:, left] * u[:, right]])

    def objective(c: Array) -> float:
        """Minus the log-likelihood of the labels, plus the ridge penalty."""
        return float(np.sum(np.logaddexp(0, x @ c) - labels * (x @ c)) + RIDGE * c @ c / 2)

    # Newton's method converges to round-off, so that a seed gives the same run on any machine.
    x = features(xi)
    c = np.zeros(x.shape[1])
    for _ in range(MAX_NEWTON_STEPS):
        p = expit(x @ c)
        hessian = (x.T * (p * (1 - p))) @ x + RIDGE * np.eye(len(c))
        step = np.linalg.solve(hessian, x.T @ (p - labels) + RIDGE * c)
        while objective(c - step) > objective(c) + ROUND_OFF:
            step /= 2
        c -= step
        if np.abs(step).max() < STEP_TOLERANCE:
            break
    return lambda points: expit(features(points) @ c)

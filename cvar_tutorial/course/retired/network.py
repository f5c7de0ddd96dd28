"""A square network of resistors with three lognormal zones, as dense matrices."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from ..examples.dense_model import Model
from ..examples.validation import ValidationSample

LOG_DEVIATION = 0.6  #: the standard deviation of the logarithm of a conductance


def network(side: int = 12) -> Model:
    """Choose the currents into four nodes so that the right half of the nodes is at voltage 1.

    Neighbouring nodes are joined by resistors, and so is the left column to the ground. Each third
    of the columns is a zone with one random conductance. A fixed current enters at the right.
    """
    nodes = np.arange(side * side).reshape(side, side)  # indexed by column, then by row
    terms = np.zeros((3, nodes.size, nodes.size))
    for column, row in np.ndindex(side, side):
        term = terms[3 * column // side]
        here = nodes[column, row]
        if column == 0:
            term[here, here] += 1
        for neighbour in [(column - 1, row), (column, row - 1)]:
            if min(neighbour) >= 0:
                ends = [here, nodes[neighbour]]
                term[np.ix_(ends, ends)] += [[1, -1], [-1, 1]]

    identity = np.eye(nodes.size)
    near, far = side // 4, 3 * side // 4
    controlled = [nodes[column, row] for column in (near, far) for row in (near, far)]
    right_half = nodes[side // 2 :].ravel()
    return Model(
        terms=terms,
        coefficients=lambda xi: np.exp(LOG_DEVIATION * xi),
        sample=lambda rng, size: rng.standard_normal((size, 3)),
        b=identity[nodes[-1]].sum(axis=0) * 2 / side,
        B=identity[:, controlled],
        C=np.diag(identity[right_half].mean(axis=0)),
        target=np.ones(nodes.size),
        E=np.eye(4),
        nu=0.01,
    )


def network_validation(beta: float, size: int = 2**12) -> ValidationSample:
    """Sobol points cover three dimensions far more evenly than random draws do."""
    uniform = qmc.Sobol(3, scramble=False).random(size) + 0.5 / size
    return ValidationSample(network(), beta, xi=ndtri(uniform))

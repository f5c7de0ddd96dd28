"""Models that no chapter contains, as further problems for the tests."""

import numpy as np

from cvar_tutorial.course.examples.dense_model import Model


def beam(nodes=20):
    """A clamped steel beam on soil, in SI units. Two Weibull stiffnesses and lognormal soil."""
    length = 10 / nodes
    identity = np.eye(nodes)
    curvature = (identity - 2 * np.eye(nodes, k=-1) + np.eye(nodes, k=-2)) / length**2
    bending = [length * half.T @ half for half in np.split(curvature, 2)]

    def sample(rng, size):
        return np.column_stack([rng.weibull(4, (size, 2)), rng.lognormal(0, 0.5, size)])

    return Model(
        terms=np.array([*bending, length * identity]),
        coefficients=lambda xi: xi * [2e7, 1e7, 5e4],
        sample=sample,
        b=np.full(nodes, -2e3 * length),
        B=identity[:, [nodes // 3, 2 * nodes // 3, nodes - 1]],
        C=length * identity,
        target=-0.02 * np.linspace(0, 1, nodes) ** 2,
        E=np.eye(3),
        nu=1e-12,
    )


def building(rooms=24):
    """Rooms on a random graph, with six heaters. Five groups of walls have uniform conductances."""
    rng = np.random.default_rng(7)
    identity = np.eye(rooms)
    terms = np.zeros((5, rooms, rooms))
    for room in range(1, rooms):
        for other in rng.integers(max(0, room - 4), room, size=2):
            difference = identity[room] - identity[other]
            terms[room % 3] += np.outer(difference, difference)
    terms[3] = np.diag(np.arange(rooms) < rooms // 2) * 0.2
    terms[4] = np.diag(np.arange(rooms) >= rooms // 2) * 0.3
    return Model(
        terms=terms,
        coefficients=lambda xi: 50 + 100 * xi,
        sample=lambda rng, size: rng.random((size, 5)),
        b=np.full(rooms, 100.0),
        B=identity[:, 2::4],
        C=identity,
        target=np.full(rooms, 20.0),
        E=np.eye(6),
        nu=1e-6,
    )


def ring(nodes=18):
    """A ring of six leaking pipes, each open or partly blocked: a discrete input."""
    identity = np.eye(nodes)
    differences = identity - np.roll(identity, 1, axis=1)
    pipes = [group.T @ group for group in np.split(differences, 6)]
    return Model(
        terms=np.array([*pipes, 0.05 * identity]),
        coefficients=lambda xi: np.column_stack([1 - 0.8 * xi, np.ones(len(xi))]),
        sample=lambda rng, size: (rng.random((size, 6)) < 0.15).astype(float),
        b=-0.1 * (1 + np.sin(np.arange(nodes))),
        B=identity[:, [0, 7]],
        C=identity,
        target=np.ones(nodes),
        E=np.eye(2),
        nu=0.1,
    )

"""Chapter 13's heat sink with 12,371 unknowns, at level 0.95. CPU seconds, about five minutes.

ct.solve and Algorithm 2 make real solves. The reference optimum and the baseline's many runs use
a Galerkin projection, which is checked here. The baseline's seconds are its solves times the cost
of a real one, which is measured between the runs of ct.solve.
"""

import time
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cvar_tutorial as ct
from cvar_tutorial.checks import Array
from cvar_tutorial.course.examples import heat_sink as sink
from cvar_tutorial.course.saa import fixed_sample
from cvar_tutorial.problems.base import Evaluation
from cvar_tutorial.risk import threshold

BETA = 0.95
SEEDS = range(10)
WIDTHS = (10, 30, 100, 300, 1000)  #: the baseline is given whichever eps serves it best


def projected(problem: ct.AffineProblem) -> ct.AffineProblem:
    """The problem in the span of its responses to every load, at 40 widely spread draws."""
    model = problem.model
    xi = sink.sobol_draws(problem, 64, seed=99)
    wide = 2 * xi - xi.mean(axis=0)
    loads = np.column_stack([model.source, model.control.toarray()])
    fields = np.hstack([model.solver.solve(model.factorise(t), loads) for t in np.exp(wide[:40])])
    basis = np.linalg.svd(fields / np.linalg.norm(fields, axis=0), full_matrices=False)[0][:, :56]
    small = ct.AffineProblem(
        terms=[basis.T @ (term @ basis) for term in model.terms],
        coefficients=np.exp,
        sample=lambda rng, size: problem.sample(rng, size),
        load=basis.T @ model.source,
        control=basis.T @ loads[:, 1:],
        observation=basis.T @ (model.observation @ basis),
        nu=model.nu,
    )
    small.inputs = problem.inputs
    true, ours = (sink.quadratic_forms(each, wide[40:]) for each in (problem, small))
    error = (abs(ours - true).max(axis=(1, 2)) / true[:, 0, 0]).max()
    print(f"The projection's error at 24 other draws is {error:.0e} of the loss.")
    assert error < 1e-5
    return small


class Tabulated(ct.CustomProblem):
    """For the baseline, which evaluates one sample over and over: its forms are found once."""

    def __init__(self, small: ct.AffineProblem) -> None:
        functions = dict(loss=small.losses, gradient=small.gradients, sample=small.sample)
        super().__init__(z0=small.z0, **functions)
        self.inputs = small.inputs
        self.small = small
        self.forms: dict[bytes, Array] = {}

    def evaluate(self, z: Array, xi: Array, *, eager: bool) -> Evaluation:
        key = xi.tobytes()
        if key not in self.forms:
            self.forms[key] = sink.quadratic_forms(self.small, xi)
        forms = self.forms[key]
        return Evaluation(sink.losses_from(forms, z), lambda rows: forms[rows, 1:] @ np.r_[1, z])


def reference(small: ct.AffineProblem) -> tuple[Array, Array]:
    """The forms of the loss at two sets of Sobol points, and the minimiser on both together."""
    halves = [sink.quadratic_forms(small, sink.sobol_draws(small, 2**17, s)) for s in (100, 101)]
    forms = np.concatenate(halves)
    a, b, best = (sink.least_cvar(f, (1 - BETA) * len(f), eps=1.0) for f in (*halves, forms))
    print(f"The two halves' optima differ by {small.norm(a - b) / small.norm(best):.1e}.")
    return forms, best


def accepted_share(problem: ct.AffineProblem, forms: Array) -> None:
    for seed in range(3):
        history = ct.minimize_cvar(problem, BETA, eps=1, step=5e-4, budget=3000, seed=seed).history
        losses = sink.losses_from(forms, history.z[-2])  # where the last batch was drawn
        t = threshold(losses, np.ones(len(losses)), (1 - BETA) * len(losses), 1)
        ratios = history.weight[1:] / np.mean(losses > t - 1 / 2)
        print(
            f"Algorithm 2, seed {seed}: w / p is {ratios[-1]:.2f} at the end and at most "
            f"{ratios.max():.2f}, with {history.basis_size[-1]} functions"
        )


def spread(values: Any, form: str) -> str:
    return "{} ({} to {})".format(*(format(v, form) for v in np.percentile(values, [50, 0, 100])))


def race(problem: ct.AffineProblem, small: ct.AffineProblem, best: Array) -> None:
    def errors(z: Array) -> Array:
        return problem.norm(z - best) / problem.norm(best)

    stages: dict[int, dict[int, tuple[float, float, float]]] = {}
    seconds_per_solve = []
    xi = sink.sobol_draws(problem, 256)
    for seed in SEEDS:
        start = time.process_time()

        def record(result: Any, seed: int = seed, start: float = start) -> bool:
            history = result.history
            seconds = time.process_time() - start
            row = errors(result.z), history.solves[-1], seconds
            stages.setdefault(history.sample_size[-1], {})[seed] = row
            return history.sample_size[-1] >= 2**14

        ct.solve(problem, BETA, tol=0, seed=seed, callback=record)
        start = time.process_time()  # one evaluation of the baseline's objective, in between
        problem.losses(best, xi)
        problem.gradients(best, xi[:13])  # the tail's share of the 256 draws
        seconds_per_solve.append((time.process_time() - start) / (256 + 13))

    print("| method | points | error in z | solves | seconds |")
    for size, rows in stages.items():
        error, solves, seconds = np.transpose(list(rows.values()))
        print(
            f"| `ct.solve`, {len(rows)} runs | {size:,} | {spread(error, '.1e')} | "
            f"{np.median(solves):,.0f} | {spread(seconds, '.1f')} |"
        )
    tabulated = Tabulated(small)
    for size in (256, 1024, 4096):
        run = partial(fixed_sample, tabulated, BETA, size, sobol=True)
        tried = {eps: [run(eps=eps, seed=seed) for seed in SEEDS] for eps in WIDTHS}
        eps = min(WIDTHS, key=lambda eps, t=tried: np.median([errors(p.z[-1]) for p in t[eps]]))
        paths = tried[eps]
        error = [errors(path.z[-1]) for path in paths]
        solves = [p.solves[np.argmax(errors(p.z) <= 1.2 * errors(p.z[-1]))] for p in paths]
        seconds = np.multiply(solves, np.median(seconds_per_solve))
        print(
            f"| baseline, ε = {eps} | {size:,} | {spread(error, '.1e')} | "
            f"{np.median(solves):,.0f} | {spread(seconds, '.1f')} |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        fine = sink.heat_sink(5)
        coarse = projected(fine)
        all_forms, optimum = reference(coarse)
        accepted_share(fine, all_forms)
        race(fine, coarse, optimum)

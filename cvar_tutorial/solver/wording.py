"""A result in plain words."""

import numpy as np

from ..algorithms.run import left_out
from .measure import RiskMeasure
from .reduced import Reduction
from .search import Candidate, Note, Search

ENDINGS = {
    "converged": "Converged.",
    "running": "Still running.",
    "stopped": "Not converged: the callback stopped the run.",
    "failed": "Not converged: a function of the problem raised an exception.",
    "interrupted": "Interrupted before convergence. Pass this result as resume= to go on.",
    "budget": "Not converged: the budget ran out. Pass this result as resume= to go on.",
    "memory": "Not converged: the sample has reached its limit of size.",
    "stalled": "Not converged: the steps have stalled.",
    "unbounded": "Not converged: the objective is unbounded below. Is a constraint missing?",
}

NEAR_ZERO = "The objective is near zero, where tol cannot be met: give atol."


def explain(status: str, search: Search, failures: int) -> str:
    sentences = [ENDINGS[status], *(note.value for note in Note if note in search.notes)]
    if status in ("budget", "memory", "stalled") and search.best.sample:
        if status != "stalled" and search.distrust():
            sentences.append(search.distrust())
        low, high = search.best.estimate.interval()
        if low <= 0 <= high < np.inf and not search.tolerance.absolute:
            sentences.append(NEAR_ZERO)
    return " ".join(sentences) + left_out(failures)


def summarise(search: Search, interval: tuple[float, float], gap: float, rom: str) -> str:
    best = search.best
    is_ordinary = abs(best.z).max() > 0.01
    z = np.array2string(best.z, precision=4, threshold=12, suppress_small=is_ordinary)
    lines = [f"z = {z}"]
    if best.sample:
        lines.append(objective_line(best, search.measure, interval))
    if np.isfinite(gap):
        share = f" ({100 * gap / abs(best.value):.2g}%)" if best.value else ""
        lines.append(f"The estimated gap to the least possible is {gap:.2g}{share}.")
    else:
        lines.append("How far this is from the least possible is not known.")
    return "\n".join(filter(None, [*lines, rom, cost_line(best, search.oracle.budget.solves)]))


def rom_line(rom: Reduction | None) -> str:
    if rom is None or rom.error is None:
        return ""
    name = f"The reduced model, of size {rom.problem.rom.size},"
    if not rom.holds_result():
        return f"{name} was not enough, so the run went on with full solves."
    kind = "proved" if rom.error.proved else "estimated"
    return f"{name} adds at most {rom.error.gap:.2g} to the gap ({kind})."


def objective_line(found: Candidate, measure: RiskMeasure, interval: tuple[float, float]) -> str:
    name = f"CVaR at level {measure.beta!r}"
    if measure.beta < 1 / 2:  # some fields mean the tail's probability by the level
        name += f" (the mean of the worst {100 * measure.tail:.6g}%)"
    if measure.eps:
        name = f"smoothed {name}"
    if measure.mean_weight:
        name = f"{measure.mean_weight:g} mean + {1 - measure.mean_weight:g} {name}"
    if found.sample and found.sample.exact:
        low, high = (f"{end:.6g}" for end in interval)
        return f"{name}: {found.value:.6g} ({'exact' if low == high else f'from {low} to {high}'})"
    return f"{name}: {found.value:.6g} (95% interval {interval[0]:.6g} to {interval[1]:.6g})"


def cost_line(found: Candidate, solves: int) -> str:
    if found.sample is None:
        return f"{solves:,} solves, which was too few to measure z."
    return f"{solves:,} solves, on {found.sample.size:,} {found.sample.kind}."

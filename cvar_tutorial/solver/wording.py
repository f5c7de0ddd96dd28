"""A result in plain words."""

import numpy as np

from ..algorithms.run import left_out
from .stages import Stages

ENDINGS = {
    "converged": "Converged.",
    "running": "Still running.",
    "stopped": "Not converged: the callback stopped the run.",
    "failed": "Not converged: a function of the problem raised an exception.",
    "interrupted": "Interrupted before convergence. Pass this result as resume= to go on.",
    "budget": "Not converged: the budget ran out. Pass this result as resume= to go on.",
    "memory": "Not converged: the sample has reached its limit of size.",
    "stalled": "Not converged: the loss does not fall where its gradient says it will. Try "
    "check_gradient, and make sure that the same z and xi always give the same loss.",
    "unbounded": "Not converged: the objective is unbounded below. Is a constraint missing?",
}


def explain(status: str, stages: Stages, failures: int) -> str:
    best, notes = stages.best, [ENDINGS[status]]
    near_zero = "The objective is near zero, where tol cannot be met: give atol."
    if status == "stalled" and abs(best.value) < 1e-9 * stages.largest:
        notes = ["Not converged: no step gains any more.", near_zero]
    elif status in ("budget", "memory") and best.size and not stages.trusted():
        if not stages.large():
            notes.append("The sample is still too small to be trusted.")
        elif not best.effective:
            notes.append("The worst losses are all equal, so a rarer, larger one may be missing.")
        else:
            notes.append(
                "A few rare losses make up much of the tail, so the risk may be far higher."
            )
    elif status in ("budget", "memory") and best.interval[0] < 0 < best.interval[1] < np.inf:
        notes.append(near_zero)
    return " ".join(notes) + left_out(failures)


def summarise(stages: Stages) -> str:
    best, m, draws = stages.best, stages.mean_weight, stages.work.draws
    name = "smoothed " * bool(stages.fixed_eps) + f"CVaR at level {stages.beta!r}"
    name = f"{m:g} mean + {1 - m:g} {name}" if m else name
    plain = abs(best.z).max() > 0.01
    lines = [f"z = {np.array2string(best.z, precision=4, threshold=12, suppress_small=plain)}"]
    if best.size:
        trust = "95% interval {:.6g} to {:.6g}".format(*best.interval)
        lines.append(f"{name}: {best.value:.6g} ({'exact' if stages.exact else trust})")
    if np.isfinite(best.gap):
        share = f" ({100 * best.gap / abs(best.value):.2g}%)" if best.value else ""
        lines.append(f"The estimated gap to the least possible is {best.gap:.2g}{share}.")
    else:
        lines.append("How far this is from the least possible is not known.")
    return "\n".join(
        [*lines, f"{stages.work.budget.solves:,} solves, on {best.size:,} {draws.kind}."]
    )

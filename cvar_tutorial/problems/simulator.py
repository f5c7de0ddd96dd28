"""Calling a user's function on a batch: whole or sample by sample, here or on workers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np

from .. import checks
from ..checks import Array, Mask

Shapes = dict[str, tuple[int, ...]]  #: of each result, for one sample

SUSPICIOUS_BATCH = 10  #: if so many samples all fail, the cause is not in the samples
PIECES_PER_WORKER = 4  #: so that one slow piece does not leave the other workers idle


@dataclass(frozen=True)
class Simulator:
    vectorized: bool
    jobs: int = 1

    def run(
        self,
        name: str,
        function: Callable[..., Any],
        shapes: Shapes,
        keep: int,
        z: Array,
        xi: Array,
        skip: bool,
    ) -> list[Array]:
        """The first `keep` results, one row a sample. With `skip`, a failed sample's are NaN."""

        def call(points: Array, lead: tuple[int, ...]) -> list[Array]:
            returned = function(z.copy(), points.copy())  # copies, in case it works in place
            return _unpack(name, returned, shapes, lead)[:keep]

        def batch(rows: Array) -> list[Array]:
            if self.vectorized:
                return call(rows, (len(rows),))
            results = [np.full((len(rows), *shape), np.nan) for shape in shapes.values()][:keep]
            for j, row in enumerate(rows):
                try:
                    for result, value in zip(results, call(row, ()), strict=True):
                        result[j] = value
                except Exception as error:
                    if not skip or isinstance(error, BUGS):
                        error.add_note(f"This was {name} {_where(z, row)}.")
                        raise
            return results

        if self.jobs == 1 or len(xi) < 2:
            results = batch(xi)
        else:
            pieces = np.array_split(
                xi, min(len(xi), PIECES_PER_WORKER * joblib.effective_n_jobs(self.jobs))
            )
            done = joblib.Parallel(self.jobs)(joblib.delayed(batch)(piece) for piece in pieces)
            results = [np.concatenate(parts) for parts in zip(*done, strict=True)]

        finite = [np.isfinite(r).all(axis=tuple(range(1, r.ndim))) for r in results]
        good = np.all(finite, axis=0)
        if good.all():
            return results
        if skip and (good.any() or len(xi) < SUSPICIOUS_BATCH):
            return [np.where(good, result.T, np.nan).T for result in results]
        j = int(good.argmin())
        cause = "NaN" if any(np.isnan(result[j]).any() for result in results) else "infinity"
        message = (
            f"the result of {name} contains {cause} {_where(z, xi[j])}. "
            f"It failed on {np.sum(~good):,} of these {len(xi):,} samples."
        )
        if not skip and "surrogate" not in name:
            if cause == "infinity":
                message += " If this z is infeasible, start from a z0 that suits every sample."
            message += " To leave such samples out, set on_failure='skip'."
        error = NotFinite(message)
        error.failed = ~good
        error.infinite = cause == "infinity"
        raise error


class NotFinite(ValueError):
    """A function gave NaN or infinity."""

    failed: Mask  #: for which samples
    infinite: bool  #: whether the first of them gave infinity, and not NaN


class BadResult(ValueError):
    """A function returned the wrong kind of thing."""


BUGS = (BadResult, NameError, TypeError, AttributeError, ImportError, IndexError, MemoryError)


def _unpack(name: str, returned: Any, shapes: Shapes, lead: tuple[int, ...]) -> list[Array]:
    if len(shapes) == 1:
        if isinstance(returned, tuple) and name == "loss" and np.ndim(returned[-1]):
            raise BadResult("loss returned a tuple; if that is (loss, gradient), set gradient=True")
        returned = [returned]
    elif not lead and (returned is None or isinstance(returned, float) and np.isnan(returned)):
        returned = [np.full(shape, np.nan) for shape in shapes.values()]  # a bare failure
    elif not isinstance(returned, tuple | list) or len(returned) != 2:
        raise BadResult(f"{name} must return a pair ({', '.join(shapes)})")
    results = []
    for (part, shape), value in zip(shapes.items(), returned, strict=True):
        label = f"the result of {name}" if part == name else f"the {name}'s {part}"
        try:
            array = checks.real(label, value)
        except ValueError as error:
            raise BadResult(error) from None
        if not lead and array.size == 1 and (np.prod(shape) == 1 or np.isnan(array).all()):
            array = np.full(shape, array.item())
        if array.shape != lead + shape:
            advice = ""
            if shape and array.shape[:-1] == lead:
                advice = f". It needs an entry for each control, and z0 has {shape[0]}"
            elif lead:
                advice = ". If it takes one sample at a time, set vectorized=False"
            raise BadResult(f"{label} must have shape {lead + shape}, got {array.shape}{advice}")
        results.append(array)
    return results


def _where(z: Array, xi: Array) -> str:
    text = [np.array2string(a, precision=8, threshold=12, separator=", ") for a in (xi, z)]
    return f"for the sample xi = {text[0]} at z = {text[1]}"

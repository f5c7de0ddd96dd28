"""The L1 term of a loss: a trading cost, or a penalty that makes the control sparse."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array


@dataclass(frozen=True)
class L1Term:
    """The sum over i of weights[i] |z[i] - centre[i]|. Both arrays have the shape of z.

    It does not depend on the random input, so it adds the same number to the loss, VaR and CVaR.
    """

    weights: Array
    centre: Array

    @classmethod
    def checked(cls, l1: Any, n: int, labels: Sequence[Any] = ()) -> "L1Term":
        """From a user's `l1`: the weights, or the tuple (weights, centre), for n controls.

        `labels` are pandas indexes that may name the controls, such as the columns of a table.
        """
        weights: Any = l1
        centre: Any = 0.0
        if isinstance(l1, tuple) and len(l1) == 2:
            weights, centre = l1
            if n == 2 and np.ndim(weights) == 0 and np.ndim(centre) == 0:
                raise ValueError(
                    f"l1={l1} has two meanings with two controls. For two weights write "
                    f"l1=[{weights}, {centre}]; for a weight and a centre write "
                    f"l1=({weights}, [{centre}, {centre}])"
                )
        elif isinstance(l1, list) and len(l1) == 2 and (n != 2 or np.ndim(l1[1]) > 0):
            raise ValueError(
                f"l1 must be a number, {n} weights, or the tuple (weights, centre), "
                "got a list of two items. Write a pair with round brackets"
            )
        _check_order("weights", weights, labels)
        _check_order("centre", centre, [*labels, checks.labels(weights)])
        weights = _one_for_each_control("the weights of l1", weights, n)
        centre = _one_for_each_control("the centre of l1", centre, n)
        if weights.min() < 0:
            raise ValueError(f"the weights of l1 must not be negative, got {weights.min():g}")
        return cls(weights, centre)

    def value(self, z: Array) -> float:
        return float(self.weights @ np.abs(z - self.centre))

    def subgradient(self, z: Array) -> Array:
        """The partial derivatives. Where z[i] = centre[i] there is none, and this gives 0."""
        return self.weights * np.sign(z - self.centre)


def _check_order(name: str, values: Any, others: Sequence[Any]) -> None:
    """The controls have no labels, so the same labels in two orders are a mistake."""
    given = checks.labels(values)
    if given is None:
        return
    for other in others:
        if other is not None and set(other) == set(given) and list(other) != list(given):
            raise ValueError(
                f"the labels of the {name} of l1 are in another order than those of the columns, "
                f"z0 or the weights, which begin {list(other)[:3]}. Use reindex to give one order"
            )


def _one_for_each_control(name: str, values: Any, n: int) -> Array:
    if values is None or isinstance(values, bool | str):
        raise ValueError(f"{name} must be a number or a vector, got {values!r}")
    array = checks.finite(name, values)
    if array.ndim == 0:
        return np.full(n, float(array))
    if array.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"{name} must be a number, or one number for each of the {n} controls, "
            f"got shape {array.shape}"
        )
    return array.flatten()

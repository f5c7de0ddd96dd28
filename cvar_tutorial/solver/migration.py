"""Reading what release 1.1 left behind: its pickled results, and one name in its chapter 12."""

from typing import Any

from .state import VERSION, State
from .termination import judge


class Curvature:
    """A pickle of release 1.1 names this class and the next two. They only carry its attributes."""


class Draws:
    seed: int
    table: Any


class Verdict:
    size: int


class Stages:
    """Chapter 12 of release 1.1 displays the source of `Stages.judge`."""

    judge = staticmethod(judge)


def state_of_release_1_1(stored: tuple[dict[str, Any], Any]) -> dict[str, Any]:
    """A run goes on from its z, with a sample of the same size. The rest is learned again."""
    old = stored[0]
    state = State(
        version=VERSION,
        beta=old["beta"],
        mean_weight=old["mean_weight"],
        eps=old["fixed_eps"],
        seed=old["draws"].seed,
        size=old["best"].size,
        whole_table=old["draws"].table is not None,
        drop=old["drop"],
        aim=old["aim"],
    )
    return vars(state)

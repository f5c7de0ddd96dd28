"""The count of full solves and cheap evaluations, and the limits on them."""

import sys
from dataclasses import dataclass


class Stop(Exception):
    """Ends a run, from wherever the reason is discovered."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass
class Budget:
    """Counts work before it is done, so that neither limit is ever passed."""

    max_solves: int = sys.maxsize
    max_evaluations: int = sys.maxsize
    solves: int = 0
    evaluations: int = 0

    def spend(self, *, solves: int = 0, evaluations: int = 0) -> None:
        self.require(solves=solves, evaluations=evaluations)
        self.solves += solves
        self.evaluations += evaluations

    def require(self, *, solves: int = 0, evaluations: int = 0) -> None:
        """Stop the run unless this much more work is affordable."""
        if self.solves + solves > self.max_solves:
            raise Stop("budget", f"Going on would pass the budget of {self.max_solves:,} solves.")
        if self.evaluations + evaluations > self.max_evaluations:
            raise Stop(
                "evaluations", f"Going on would pass max_evaluations={self.max_evaluations}."
            )

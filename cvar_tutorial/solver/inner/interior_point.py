"""Mehrotra's (1992) interior-point method for the quadratic programs of the inner solver:

    minimise  weight |x|^2 / 2 + linear' x + sum_k max_{i in term k} (rows_i' x + offsets_i)
    such that rows_i' x + offsets_i <= 0 for every row i that belongs to no term.

The rows are many and dense, and x is short. Eliminating the maxima by hand leaves one small
Cholesky factorisation an iteration. On a program from a portfolio of 200 assets (1,600 rows) that
takes a fifth of Clarabel's time; with 20 assets it takes twice as long, but only milliseconds.
Every iterate also gives a dual bound, so a program that is solved badly cannot give a false proof.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from ...checks import Array
from ..constants import LONGEST_FACTOR, QP_ACCURACY, ROUNDOFF

QP_FEASIBILITY = 1e-11  #: Only this share of the first infeasibility may remain.
QP_ITERATIONS = 60  #: A program usually needs a third of these.
QP_VIOLATION = 1e-8  #: A step has failed if it breaks a constraint by this share of its length.
QP_ATTEMPTS = 12  #: With LONGEST_FACTOR, these make any program well conditioned.
QP_STEP_FRACTION = 0.99  #: This is the usual share of the way to the boundary.
CONSTRAINT = -1  #: the term of a row that is a constraint


@dataclass(frozen=True)
class Program:
    """The largest offset of each term is 0, and x = 0 is feasible, so the value at 0 is 0."""

    weight: float
    linear: Array
    rows: Array
    offsets: Array
    terms: Array

    def with_rows(self, rows: Array, offsets: Array, terms: Array) -> "Program":
        """The new rows may leave out trailing zeros, and their terms are new ones."""
        rows = np.pad(rows, [(0, 0), (0, len(self.linear) - rows.shape[1])])
        terms = np.where(terms == CONSTRAINT, CONSTRAINT, terms + self.terms.max(initial=-1) + 1)
        return Program(
            self.weight,
            self.linear,
            np.vstack([self.rows, rows]),
            np.concatenate([self.offsets, offsets]),
            np.concatenate([self.terms, terms]),
        )


@dataclass(frozen=True)
class Solution:
    x: Array
    multipliers: Array  #: one for each row; those of a term sum to 1
    duals: list[tuple[float, float]]  #: pairs (e, p): the part without |x|^2 is >= -e - p |x|

    def most_gain_within(self, radius: float) -> float:
        """By weak duality, e + p radius is a bound however inaccurate the iterations were."""
        return min(error + slope * radius for error, slope in self.duals)


def solve_program(program: Program, scale: float, small: float) -> Solution:
    """`scale` is a guess of both |x| and the gain. A gain below `small` is of no interest."""
    in_term = np.flatnonzero(program.terms != CONSTRAINT)
    labels, term_of = np.unique(program.terms[in_term], return_inverse=True)
    shape = len(labels), len(program.terms)
    members = sparse.csr_array((np.ones(len(in_term)), (term_of, in_term)), shape)
    state = _Iterate(program, members, scale)
    duals = [state.dual_bound()]
    infeasibility = 1.0  # as a share of that at the start
    for _ in range(QP_ITERATIONS):
        try:
            infeasibility *= 1 - state.advance()
        except np.linalg.LinAlgError:
            break
        duals.append(state.dual_bound())
        gain = max(abs(state.value()), small)
        if infeasibility < QP_FEASIBILITY and state.slacks @ state.multipliers < QP_ACCURACY * gain:
            break
    return Solution(state.x, state.multipliers, duals)


def feasible_solution(program: Program, scale: float, small: float) -> Solution:
    """`solve_program`, with an x that is sure to satisfy the constraints.

    The iterations can fail when the weight is tiny. A larger weight gives a shorter step and a
    better conditioned program. If that fails too, x = 0 is the one point known to be feasible.
    """
    constraints = program.terms == CONSTRAINT
    for _ in range(QP_ATTEMPTS):
        solution = solve_program(program, scale, small)
        excess = program.rows[constraints] @ solution.x + program.offsets[constraints]
        if excess.max(initial=0) <= QP_VIOLATION * max(scale, float(np.linalg.norm(solution.x))):
            return solution
        program = replace(program, weight=LONGEST_FACTOR * program.weight)
    return replace(solution, x=np.zeros_like(solution.x))


class _Iterate:
    """The unknowns: x, the height of each maximum, and a slack and a multiplier for each row."""

    def __init__(self, program: Program, members: sparse.csr_array, scale: float) -> None:
        self.program = program
        self.members = members  # adds up the rows of each term
        self.spread = members.T.tocsr()  # hands a term's number to each of its rows
        self.is_constraint = program.terms == CONSTRAINT
        share = scale / (members.shape[0] + 1)
        self.x = np.zeros(len(program.linear))
        self.heights = np.full(members.shape[0], 2 * share)
        self.slacks = np.where(self.is_constraint, scale, 2 * share) - program.offsets
        self.multipliers = share / self.slacks

    def value(self) -> float:
        return float(self.program.linear @ self.x + self.heights.sum())

    def dual_bound(self) -> tuple[float, float]:
        totals = self.spread @ (self.members @ self.multipliers) + self.is_constraint
        multipliers = self.multipliers / totals
        slope = self.program.linear + multipliers @ self.program.rows
        return -float(multipliers @ self.program.offsets), float(np.linalg.norm(slope))

    def advance(self) -> float:
        """One predictor and corrector step. Returns its length, which is at most 1."""
        program, slacks, multipliers = self.program, self.slacks, self.multipliers
        x_residual = program.weight * self.x + program.linear + multipliers @ program.rows
        term_residual = 1 - self.members @ multipliers
        row_residual = program.rows @ self.x + program.offsets - self.spread @ self.heights + slacks

        weights = multipliers / slacks
        totals = self.members @ weights
        means = self.members @ (weights[:, None] * program.rows) / totals[:, None]
        centred = program.rows - self.spread @ means
        factor = _factorise(np.sqrt(weights)[:, None] * centred, program.weight)

        def newton(products: Array) -> tuple[Array, Array, Array, Array]:
            pull = weights * row_residual - products / slacks
            lift = (self.members @ pull - term_residual) / totals
            pull = pull - weights * (self.spread @ lift)
            dx = cho_solve(factor, -x_residual - pull @ program.rows, check_finite=False)
            moved = centred @ dx
            d_slacks = self.spread @ lift - moved - row_residual
            return dx, means @ dx + lift, d_slacks, weights * moved + pull

        def longest(d_slacks: Array, d_multipliers: Array) -> float:
            fastest = max((-d_slacks / slacks).max(), (-d_multipliers / multipliers).max())
            return QP_STEP_FRACTION / max(fastest, QP_STEP_FRACTION)

        products = slacks * multipliers
        _, _, d_slacks, d_multipliers = newton(products)
        length = longest(d_slacks, d_multipliers)
        reached = (slacks + length * d_slacks) @ (multipliers + length * d_multipliers)
        centring = (reached / products.sum()) ** 3 * products.mean()
        corrected = products + length * d_slacks * d_multipliers - centring
        dx, d_heights, d_slacks, d_multipliers = newton(corrected)
        length = longest(d_slacks, d_multipliers)
        if not np.isfinite(length + dx.sum()):
            raise np.linalg.LinAlgError

        self.x = self.x + length * dx
        self.heights = self.heights + length * d_heights
        self.slacks = slacks + length * d_slacks
        self.multipliers = multipliers + length * d_multipliers
        return length


def _factorise(rows: Array, weight: float) -> tuple[Array, bool]:
    """Of weight I + rows' rows, with just enough on the diagonal to outweigh round-off."""
    matrix = rows.T @ rows
    np.fill_diagonal(matrix, (1 + ROUNDOFF) * matrix.diagonal() + weight)
    return cho_factor(matrix, lower=True, check_finite=False)

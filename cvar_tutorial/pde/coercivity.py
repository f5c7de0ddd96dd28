"""Establishing what the error bound assumes: v' A(xi) v >= kappa_min(xi) v' K v for every v.

Only the symmetric part of a term contributes to v' A v. If all these parts are positive
semidefinite, K is their sum at typical coefficients, and kappa_min is the least ratio of a
coefficient to its typical value. This is the min-theta bound of Hesthaven, Rozza and Stamm,
Certified Reduced Basis Methods, section 4.3. Otherwise the user supplies kappa_min.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from .. import checks
from ..checks import Array, Mask
from ..problems.inputs import Independent
from . import arguments
from .factor import definite
from .terms import Terms

NEGLIGIBLE = 1e-10  #: relative to a term's entries, what counts as round-off from its assembly
TYPICAL_DRAWS = 64, 1000  #: the least and the most pilot draws; large problems get fewer
PILOT_ENTRIES = 2**18  #: numbers in the typical draws, or in their coefficients
EXTREME_DRAWS = 32  #: pilot draws at each end of the inputs; with more inputs, several share one
DOMINANT = 100  #: unsymmetric terms join K only if they make v' A v this many times larger


def pilot_draws(inputs: Any, count: int) -> tuple[Array, Array]:
    """Typical draws, and further ones to try: a table's rows, or each input's two far ends."""
    dimension = inputs.sample(np.random.default_rng(0), 2).shape[1]
    size = int(np.clip(PILOT_ENTRIES // max(dimension, count), *TYPICAL_DRAWS))
    typical = inputs.sample(np.random.default_rng(0), size)
    if not isinstance(inputs, Independent):
        return typical, getattr(inputs, "rows", typical[:0])
    groups = np.arange(min(dimension, EXTREME_DRAWS))
    moved = (np.arange(dimension) % EXTREME_DRAWS == groups[:, None]) * (0.5 - 1e-9)
    return typical, inputs.from_unit(np.vstack([0.5 - moved, 0.5 + moved]))


class Symmetry:
    """The symmetric parts of the terms on the free nodes, and what can be said of each term."""

    def __init__(self, terms: Terms, free: Mask) -> None:
        inner = terms.restricted(free)
        self.parts = replace(inner, blocks=sparse.csr_array((inner.blocks + inner.blocks.T) / 2))
        self._typical_entry = _median_entries(inner)[inner.owner]
        entries = inner.blocks.tocoo()
        self._row_size = np.zeros(len(inner.node))
        np.maximum.at(self._row_size, entries.row, abs(entries.data))
        #: For each term, whether it is not symmetric, and whether it is skew-symmetric.
        self.unsymmetric = self._matters(inner.blocks - inner.blocks.T)
        self.skew = self.unsymmetric & ~self._matters(self.parts.blocks)

        # Remove the round-off by which the symmetric terms differ from their transposes.
        rows = sparse.diags(1.0 * (free[terms.node] & ~self.unsymmetric[terms.owner]))
        blocks = terms.blocks - rows @ (terms.blocks - terms.blocks.T) @ rows / 2
        symmetric = not self.unsymmetric.any()
        self.terms = replace(terms, blocks=sparse.csr_array(blocks), symmetric=symmetric)

    def first_indefinite(self) -> int | None:
        """The first term whose symmetric part is not positive semidefinite, if there is one."""
        slack = NEGLIGIBLE * (abs(self.parts.blocks.diagonal()) + self._typical_entry)
        blocks = self.parts.blocks + sparse.diags(slack)
        if definite(blocks):
            return None
        low, high = 0, len(self.parts)  # bisection: the term is one of low, ..., high - 1
        while high - low > 1:
            middle = (low + high) // 2
            if definite(blocks, (low <= self.parts.owner) & (self.parts.owner < middle)):
                low = middle
            else:
                high = middle
        return low

    def _matters(self, blocks: Any) -> Mask:
        """For each term, whether its block has an entry that is more than round-off."""
        entries = blocks.tocoo()
        # Each row has its own scale, because a penalty can make one entry as large as 1e30.
        scale = np.sqrt(self._row_size[entries.row] * self._row_size[entries.col])
        scale = np.maximum(scale, self._typical_entry[entries.row])
        rows = entries.row[abs(entries.data) > NEGLIGIBLE * scale]
        return np.isin(np.arange(len(self.parts)), self.parts.owner[rows])


def _median_entries(terms: Terms) -> Array:
    """The median size of the entries of each term, or 1 if it has none."""
    owner, _, _, values = terms.entries()
    owner = owner[values != 0]
    medians = np.ones(len(terms))
    if len(owner):
        present = np.unique(owner)
        medians[present] = ndimage.median(abs(values[values != 0]), owner, present)
    return medians


def symmetric_matrix(name: str, given: Any, free: Mask) -> Symmetry:
    """One matrix that must be symmetric on the `free` nodes."""
    symmetry = Symmetry(Terms.of([arguments.square(name, given, len(free))]), free)
    if symmetry.unsymmetric[0]:
        matrix = symmetry.terms.restricted(free)[0]
        gap = (matrix - matrix.T).tocoo()
        worst = abs(gap.data).argmax()
        i, j = gap.row[worst], gap.col[worst]
        raise ValueError(
            f"{name} is not symmetric: entry ({i}, {j}) is {matrix[i, j]:g} but ({j}, {i}) is "
            f"{matrix[j, i]:g}"
        )
    return symmetry


class Coefficients:
    """The user's coefficients a(xi), checked at every call, with K and kappa_min(xi).

    `norm` is K, and `norm_name` is what a message calls it.
    """

    def __init__(
        self,
        symmetry: Symmetry,
        free: Mask,
        function: Callable[[Array], Any],
        coercivity: Any,
        typical_xi: Array,
    ) -> None:
        arguments.function_of_xi("coefficients", function)
        self.function = function
        self.count = len(symmetry.terms)
        self.coercivity: Any = None
        self.in_norm = np.zeros(self.count, dtype=bool)  #: these coefficients must be positive
        self.convection = np.zeros(self.count, dtype=bool)  #: and these must not be negative
        if coercivity is None:
            self._use_min_theta(symmetry, free, self(typical_xi))
        else:
            self._use_given(symmetry, free, coercivity)

    def __call__(self, xi: Array) -> Array:
        name = "the result of coefficients (a row for each sample, a column for each term)"
        a = checks.shaped(name, self.function(xi.copy()), (len(xi), self.count))
        if a.min() > 0:
            return a
        wrong = (self.in_norm & (a <= 0)) | (self.convection & (a < 0))
        if wrong.any():
            j, i = np.argwhere(wrong)[0]
            found = f"but it is {a[j, i]:.3g} at xi = {xi[j]}"
            if self.in_norm[i]:
                raise ValueError(
                    f"the coefficient of terms[{i}] must be positive, {found}. Keep it positive "
                    "(a lognormal is), or give coercivity"
                )
            raise ValueError(
                f"the coefficient of terms[{i}] must not be negative, {found}. The flow then "
                "enters where no node is fixed. Fix the nodes there, or give coercivity"
            )
        return a

    def kappa_min(self, xi: Array, a: Array) -> Array:
        if self.coercivity is None:
            return np.min(a.T[self.in_norm] / self.typical[self.in_norm, None], axis=0)
        kappa_min = checks.shaped(
            "the result of coercivity", self.coercivity(xi.copy()), (len(xi),)
        )
        if kappa_min.min() <= 0:
            found = f"{kappa_min.min():.3g} at xi = {xi[kappa_min.argmin()]}"
            raise ValueError(f"coercivity must be positive, but it is {found}")
        return kappa_min

    def try_out(self, symmetry: Symmetry, free: Mask, xi: Array) -> None:
        """Call the functions on pilot draws. A user's kappa_min is tested on only a few of them."""
        step = max(1, PILOT_ENTRIES // self.count)
        batches = [xi[start : start + step] for start in range(0, len(xi), step)]
        kappa_min = np.concatenate([self.kappa_min(batch, self(batch)) for batch in batches])
        if self.coercivity is None:
            return
        for j in sorted({0, 1, 2, int(kappa_min.argmin()), int(kappa_min.argmax())}):
            matrix = symmetry.parts.combination(self(xi[[j]])[0])
            if not definite(matrix - 0.999 * kappa_min[j] * self.norm, free):
                raise ValueError(
                    f"coercivity is too large: at xi = {xi[j]}, A(xi) is less than "
                    f"{kappa_min[j]:.3g} times {self.norm_name.split(',')[0]}"
                )

    def _use_min_theta(self, symmetry: Symmetry, free: Mask, a: Array) -> None:
        """Convection stays out of K, so that a weak wind does not make kappa_min small."""
        _require_semidefinite(symmetry)
        self.typical = np.median(a, axis=0)
        self.in_norm = ~symmetry.unsymmetric
        self.convection = symmetry.unsymmetric & ~symmetry.skew

        # An unsymmetric term can also hold the diffusion. Then K needs its symmetric part.
        candidates = self.convection & (a.min(axis=0) > 0)
        if candidates.any():
            weights = self.typical * (DOMINANT * self.in_norm - candidates)
            if not definite(symmetry.parts.combination(weights), free):
                self.in_norm |= candidates
        self.norm = symmetry.parts.combination(abs(self.typical) * self.in_norm)
        self.norm_name = "the sum of the terms"

    def _use_given(self, symmetry: Symmetry, free: Mask, coercivity: Any) -> None:
        if isinstance(coercivity, tuple) and len(coercivity) == 2:
            self.norm_name = "coercivity's matrix"
            self.norm = symmetric_matrix(self.norm_name, coercivity[0], free).parts[0]
            self.coercivity = coercivity[1]
        else:
            self.norm_name = "terms[0], against which coercivity is measured unless it is a pair,"
            self.norm = symmetry.parts[0]
            self.coercivity = coercivity
        arguments.function_of_xi("coercivity", self.coercivity)


def _require_semidefinite(symmetry: Symmetry) -> None:
    i = symmetry.first_indefinite()
    if i is None:
        return
    otherwise = (
        "If A(xi) itself is indefinite, as for Helmholtz or Stokes equations, "
        + arguments.USE_CUSTOM
    )
    if symmetry.unsymmetric[i]:
        raise ValueError(
            f"terms[{i}] is not symmetric, and its symmetric part is not positive semidefinite. "
            "The wind of a convection term must have no divergence, and may enter only through "
            f"nodes that are in fixed. Otherwise give coercivity. {otherwise}"
        )
    raise ValueError(
        f"terms[{i}] is indefinite or negative, not positive semidefinite. Check its sign, or "
        f"give coercivity. {otherwise}"
    )

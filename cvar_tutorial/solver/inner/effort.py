"""What the solver can afford, which depends on the number n of controls."""

from dataclasses import dataclass

DENSE_CONTROLS = 600  #: Up to this many controls, an n by n factorisation takes milliseconds.


@dataclass(frozen=True)
class Effort:
    dense: bool  #: Whether n by n matrices are used. Without them, the planes prove nothing.
    pairs: int  #: BFGS remembers enough steps to cover every direction, but each takes time.
    examples: int  #: So many more gradients estimate their second moment well enough.
    terms: int  #: Beyond this many, rows share their planes, to keep the programs small.
    spare: int  #: Inactive planes are kept as if there were so many more terms.
    tied: int  #: A challenge needs so many rows, since n + 1 can be tied at the threshold.
    trials: int  #: After so many trials, the working set is checked and BFGS has a turn.


def effort(n: int) -> Effort:
    if n > DENSE_CONTROLS:
        tied = 2 * DENSE_CONTROLS
        return Effort(dense=False, pairs=20, examples=0, terms=32, spare=0, tied=tied, trials=8)
    pairs, terms = min(5 * (n + 2), 200), max(6 * n, 1000)
    return Effort(True, pairs, examples=4 * n, terms=terms, spare=n, tied=2 * n, trials=30)

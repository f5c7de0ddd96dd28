"""`solve` finds the least CVaR with nothing to tune, and `evaluate` measures one control.

The method is retrospective approximation with a working set (chapter 12). Begin with `driver`.

    driver        the options, and the outer loop
    samples       Sobol points, random draws and tables, as weighted rows
    growth        how large each sample is
    oracle        the only caller of the user's loss and gradient
    screen        finds the rows that can matter at a control
    working_set   holds those rows during a stage, and checks them on the whole sample
    search        what a run carries from stage to stage
    stage         minimises the `objective` of the working set
    inner/        the methods that it does so with
    challenge     tests a result by real steps before convergence is claimed
    edge          finds the edge of the controls at which the loss is finite
    estimate      the risk `measure` and its interval at one control; `evaluation` is its front
    reduced       what the ROM adds to the gap, if a PDE is optimised on it
    termination   the gap and the status
    result        the fields, with their `wording` and `plot`
    state         what `resume=` reads; `migration` reads that of older releases
    constants     the numbers that several files share
"""

from .driver import solve
from .evaluation import evaluate

__all__ = ["evaluate", "solve"]

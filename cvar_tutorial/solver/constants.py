"""Every number that affects a decision of `solve`, with its reason."""

# ---- Floating point and memory

ROUNDOFF = 1e-14  #: relative differences below this are round-off
RANK_TOLERANCE = 1e-9  #: a direction this much smaller than the largest is round-off too
BATCH_NUMBERS = 2**22  #: numbers in one call of the user's functions: 32 MB
KEPT_NUMBERS = 2**24  #: numbers of the sample kept; the rest are drawn again when needed
LONGEST_BLOCK = 2**17  #: draws made at a time, so that Ctrl-C never waits long
MOST_DRAWS = 2**22  #: each draw needs a few numbers in memory
DENSE_CONTROLS = 600  #: up to this many controls, an n by n factorisation takes milliseconds
SOBOL_INPUTS = 1000  #: with more inputs, Sobol points are no better than random ones

# ---- The budget and the growth of the sample

DEFAULT_BUDGET = 10**6  #: about a second for a loss that is a numpy formula
BUDGET_PER_ROW = 200  #: enough for any table to be solved exactly
TABLE_PASSES = 3  #: solving a table exactly takes two passes over it, and the steps between
FIRST_TAIL = 8  #: tail draws of the first stage: enough to point downhill
FIRST_SIZE = 32  #: the least first sample, and the first block of draws
GROWTH = 4  #: the earlier stages together then cost a third of the last
SMALLER_GROWTH = (1.5, 2, 3)  #: when the budget cannot pay for GROWTH
LARGER_GROWTH = (5, 6, 7, 8, 10, 12)  #: when it can pay for one more stage, but not for two
STAGE_PASSES = 4.6  #: solves of a stage's steps, for each row of its working set

# ---- The interval, and when a sample is trusted

REPLICATES = 8  #: parts of a sample, whose scatter measures its error
CONFIDENCE = 0.95  #: of the interval
SKEW_FACTOR = 4  #: with this, intervals hold on lognormal and rare losses
LEAST_EFFECTIVE = 1.5  #: one excess alone says nothing about how large the next may be
TRUSTED_DRAWS = 4000  #: an event of probability 1/1000 is then missed once in 50 times
TRUSTED_TAIL = 150  #: tail draws: with fewer, the noise estimate is itself too noisy
TRUSTED_EFFECTIVE = 20  #: with fewer, a few rare losses make up the whole tail
REPEATED_DRAWS_FACTOR = 64  #: repeated draws cost no solves, and at a kink their noise is hidden
UNSEEN_FACTOR = 3  #: the rule of three: an event not seen in N draws has probability below 3 / N
HEAVY_INDEX = 0.8  #: Hill's index of a tail that is not trusted; at 1 it has no mean
HILL_SHARE = 0.1  #: the index is a property of the far tail, so only this share of it is used,
HILL_COUNTS = (15, 100)  #: but enough losses for a steady estimate, and no more

# ---- The gap

TABLE_PRECISION = 10  #: a table has no noise, so it is solved this much more finely than asked
FINEST_TOLERANCE = 1e-9  #: relative; below it the quadratic programs are not accurate enough
ZERO_TOLERANCE = 1e-13  #: an objective this small beside gradient times control is zero
MODEL_MARGIN = 3  #: on what the quadratic model predicts, since its curvature is approximate
DROP_SHARE = 0.5  #: with fourfold growth, a third of the last drop is expected to remain

# ---- The working set

MARGIN_DEVIATIONS = 4  #: a stage moves z by its noise, so about sqrt(tail) draws enter the tail
MOST_MARGIN = 3  #: times the tail: beyond this, checking afterwards is cheaper
UNSCREENED_MARGIN = 0.6  #: more margin without a surrogate, when a second check is expensive
LEAST_ROWS = 16  #: with fewer, the steps just fit those rows
ROWS_PER_CONTROL = 2  #: at an exact optimum up to n + 1 rows are tied at the threshold
HARMLESS_SHARE = 0.1  #: of the noise or the tolerance: a smaller miss is only added to the gap
AUDIT_DIVISOR = 8  #: one row in so many is solved again, to see how far the losses have moved
SURROGATE_AUDIT = 32  #: rejected rows solved to test a user's bound, besides its AUDIT_SHARE
PILOT_ROWS = 24  #: solved to give the first surrogate something to learn from
TRAINING_ROWS = 100  #: that the surrogate's greedy step looks at
REFINEMENTS = 4  #: of the surrogate in one pass; each costs a prediction for every row
REFINEMENT_FACTOR = 0.25  #: asked of the surrogate's error when it lets in too many rows
DOUBTFUL_ROWS = 20  #: that may owe their place to the error bound: a refinement costs as much
DOUBTFUL_SHARE = 0.1  #: and this share of the tail besides
RETRIES = 2  #: attempts in a row that cure no failed row, after which the failures are real
RETRY_SHIFT = 1e-12  #: relative; a failure that so small a change of z cures was an accident
FAILED_SHARE = 0.25  #: of the tail's probability: if more is left out, the user is warned
RESUME_AUDIT = 64  #: tail rows, and as many others, solved again before stored losses are used

# ---- A stage

NORM_TEST_THETA = 0.15  #: the steps end when they are this small beside their sampling error
NEGLIGIBLE_SHARE = 1e-2  #: of the tolerance: a step is cheap, and z gains digits from it
SMOOTHING_SHARE = 0.25  #: of the noise or the tolerance, that smoothing may cost
SMOOTHING_FACTOR = 16  #: the most that its cost is cut at once, so that B stays useful
SMOOTHING_HALVINGS = 40  #: of eps; after these it is near the round-off of the losses
STEPS_PER_ROUND = 20  #: before the preconditioners are renewed and the working set is checked
ROUNDS_PER_STAGE = 8  #: if these do not settle it, a larger sample or the challenge will
CURVATURE_ROWS = 2  #: whose gradients are differenced: the worst, and one at the threshold
CURVATURE_SHARE = 0.1  #: of the solves, that measuring the curvature may take
UNBOUNDED_FALL = 1e15  #: times the starting value: no digit of it is left
OVERFITTED_FALL = 100  #: the same for a small sample, which is often unbounded by chance

# ---- The challenge

CHALLENGE_SHARE = 0.25  #: of the tolerance, that a sample's own optimum may lie below the result
SAMPLE_TRIALS = 2  #: that must agree with B, on a sample: the next stage's drop also tests it
TABLE_TRIALS = 8  #: the same on a table, where nothing else does
MOST_STIFFNESS = 30  #: if B overstates the curvature by more, its prediction is worthless
TRIALS_PER_ROUND = 30  #: before the working set is checked, and BFGS has another turn
PATIENCE_ROUNDS = 4  #: that together gain less than the tolerance: the run has stalled
MOST_ROUNDS = 16  #: a run that needs more is too slow to be worth waiting for
LEAST_TRIALS = 45
MOST_OPERATIONS = 4e9
MOST_CONTRADICTIONS = 5  #: of convexity, after which the tangent planes are given up
LEAST_TERMS = 1000  #: rows beyond this many share their planes, to keep the programs small,
TERMS_PER_CONTROL = 6  #: but those tied at the threshold need planes of their own
SUBSPACE_TERMS = 32  #: beyond DENSE_CONTROLS, where each plane takes much memory
PROBE_LENGTHS = (0.01, -0.01, 0.3, -0.3)  #: relative; for controls whose gradient is exactly 0

# ---- The edge of the controls at which the loss is finite

EDGE_OFFSET = 0.01  #: of the way back to the start: clear of any corner, and still near
EDGE_SHIFT = 1e-5  #: relative; small enough that the shifted lines meet the same face
EDGE_BISECTIONS = 50  #: these find a crossing to round-off
EDGE_MARGIN = 1e-6  #: of the way to the edge is left free, for the error of the normal

# ---- BFGS and its line search

FIRST_GAIN = 0.05  #: of the value: what the first step aims at, before any curvature is known
PAIRS_PER_CONTROL = 5  #: remembered steps: enough to cover every direction,
MOST_PAIRS = 200  #: but each adds to the time of every step
RECENT_PAIRS = 20  #: the usual memory of limited-memory BFGS
FLATTEST_SHARE = 1e-14  #: of the largest curvature: anything smaller is round-off
EXAMPLES_PER_CONTROL = 4  #: gradients that estimate their second moment well enough
DIFFERENCE_STEP = 1e-6  #: relative; it balances round-off against the change of curvature
MOST_STRETCH = 1e3
NOISE_MARGIN = 2  #: measured curvature counts if it is this far above its own error
ARMIJO = 1e-4  #: the usual share of the expected gain that a step must make
WOLFE = 0.7  #: a step is lengthened while this share of the slope remains
LONGEST_FACTOR = 10  #: the most that a length changes at once
BRACKET_WIDTH = 1.2  #: a step that is not this much longer than the best is not worth its solves
LINE_SEARCH_TRIALS = 30  #: with LONGEST_FACTOR, these cover any choice of units

# ---- Cutting planes

SERIOUS_RATIO = 0.05  #: of the promised gain, for a trial point to become the centre
GOOD_RATIO = 0.5  #: of the promised gain, for the next step to reach further
REACH_FACTOR = 4  #: by this much
USELESS_RISE = 1e3  #: times the spread: planes from so far away would only add round-off
PROOF_RADIUS = 1e3  #: the bound covers steps that change the losses by this many times their size,
PROOF_PRECISION = 1e-8  #: unless round-off over that distance would exceed the tolerance
ACTIVE_MULTIPLIER = 1e-4  #: a plane with a larger multiplier shaped the step, and must be kept
SPARE_PLANES = 3  #: other planes kept, for each term and control: more make the programs slow

# ---- Quadratic programs

QP_ACCURACY = 1e-8  #: relative to the gain: fine enough to tell which bounds are active
QP_FEASIBILITY = 1e-11  #: the share of the first infeasibility that may remain
QP_ITERATIONS = 60  #: three times what a program usually needs
QP_STEP_FRACTION = 0.99  #: of the way to the boundary, as is usual
DUAL_ITERATIONS = 200  #: of L-BFGS-B; an inexact step is still checked by the line search
SNAP_SHARE = 1e-4  #: of a negligible gain: what putting an entry on its bound may cost
PROJECTION_ROUNDS = 12  #: programs for one step; the half-spaces are kept for the next
PROJECTION_LENGTHS = (1, 0.3, 0.1, 0.01)  #: shorter steps reveal the faces that are nearest
SMALLEST_MOVE = 1e-8
PROJECTION_SHARE = 0.5  #: of the model's gain, that a projected step must keep
HALF_SPACES_PER_CONTROL = 10  #: kept: a corner needs n, and most are only passed on the way,
MOST_HALF_SPACES = 1000  #: but each is a dense row in every program

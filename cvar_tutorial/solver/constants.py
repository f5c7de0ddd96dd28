"""Every number that affects a decision of `solve`, with its reason."""

# ---- Floating point and memory

ROUNDOFF = 1e-14  #: A smaller relative difference is round-off.
RANK_TOLERANCE = 1e-9  #: A direction this much smaller than the largest is treated as absent.
BATCH_NUMBERS = 2**22  #: One call of the user's function handles at most 32 MB.
KEPT_NUMBERS = 2**24  #: At most 128 MB of draws are stored. The rest are drawn again.
LONGEST_BLOCK = 2**17  #: Drawing this many takes well under a second, so Ctrl-C is quick.
MOST_DRAWS = 2**22  #: Each draw needs several numbers in memory.
DENSE_CONTROLS = 600  #: Up to this many controls, an n by n factorisation takes milliseconds.
SOBOL_INPUTS = 1000  #: With more inputs, Sobol points are no better than random draws.

# ---- The budget and the growth of the sample

DEFAULT_BUDGET = 10**6  #: This takes about a second if the loss is a numpy formula.
BUDGET_PER_ROW = 200  #: A large table gets this many passes, far more than it usually needs.
TABLE_PASSES = 3  #: Solving a table exactly takes two passes over it, and the steps between.
FIRST_TAIL = 8  #: This many tail draws are enough to show a direction of descent.
FIRST_SIZE = 32  #: The smallest first sample gives each replicate four draws.
GROWTH = 4  #: With this factor, the earlier stages together cost a third of the last.
SMALLER_GROWTH = (1.5, 2, 3)  #: These factors use up a budget that cannot pay for GROWTH.
LARGER_GROWTH = (5, 6, 7, 8, 10, 12)  #: These use up a budget that cannot pay for two stages.
FAR_GAP = 3  #: One stage of GROWTH will probably not close a gap of this many tolerances.
STAGE_PASSES = 4.6  #: A stage's two or three steps take this many solves for each working row.

# ---- The interval, and when a sample is trusted

REPLICATES = 8  #: The scatter between this many parts of a sample measures its error.
CONFIDENCE = 0.95  #: This is the conventional level of an interval.
SKEW_FACTOR = 4  #: With this factor, intervals hold for lognormal and rare losses.
LEAST_EFFECTIVE = 1.5  #: One excess alone says nothing about how large the next may be.
TRUSTED_DRAWS = 4000  #: So many draws miss an event of probability 1/1000 once in 50 times.
TRUSTED_TAIL = 150  #: With fewer tail draws, the estimate of the noise is itself too noisy.
TRUSTED_EFFECTIVE = 20  #: With fewer effective excesses, a few rare losses make up the tail.
REPEATED_DRAWS_FACTOR = 64  #: Repeated draws cost no solves, and a kink hides their noise.
UNSEEN_FACTOR = 3  #: An event that N draws did not show has a probability below 3 / N.
HEAVY_INDEX = 0.8  #: A tail with a Hill index of 1 has no mean, and this leaves a margin.
HILL_SHARE = 0.1  #: The Hill index describes the far tail, so only this share of it is used.
HILL_COUNTS = (15, 100)  #: Fewer losses make the Hill index unsteady, and more are not needed.

# ---- The gap

TABLE_PRECISION = 10  #: A table has no noise, so it is solved this much more finely than asked.
FINEST_TOLERANCE = 1e-9  #: The quadratic programs cannot prove a smaller relative gap.
ZERO_TOLERANCE = 1e-13  #: An objective this small beside gradient times control is zero.
SMALLEST_TOLERANCE = 1e-100  #: A loss that is exactly 0 needs a tolerance to divide by.
MODEL_MARGIN = 3  #: The quadratic model's curvature is approximate, so its gains get a margin.
DROP_SHARE = 0.5  #: With fourfold growth, a third of a stage's gain is expected to remain.

# ---- The working set

MARGIN_DEVIATIONS = 4  #: A stage moves z by its noise, so about sqrt(tail) draws enter the tail.
MOST_MARGIN = 3  #: A margin of more tails than this costs more than checking afterwards.
UNSCREENED_MARGIN = 0.6  #: Without a surrogate a second check is expensive, so the margin grows.
LEAST_ROWS = 16  #: With a smaller working set, the steps only fit its rows.
ROWS_PER_CONTROL = 2  #: At an exact optimum, up to n + 1 rows are tied at the threshold.
HARMLESS_SHARE = 0.1  #: A miss below this share of the tolerance is only added to the gap.
AUDIT_DIVISOR = 8  #: On a large sample, one row in eight shows whether the tail has moved.
SURROGATE_AUDIT = 32  #: At least this many rejected rows are solved to test a user's bound.
SURROGATE_WIDTH = 64  #: A surrogate needs about this many numbers of memory for each row.
PILOT_ROWS = 24  #: The first surrogate needs some solved rows to learn from.
TRAINING_ROWS = 100  #: The surrogate's greedy step looks at this many rows, as in the paper.
REFINEMENTS = 4  #: Each refinement of the surrogate costs a prediction for every row.
REFINEMENT_FACTOR = 0.25  #: A refinement asks for this share of the surrogate's error.
DOUBTFUL_ROWS = 20  #: Solving this many rows costs about as much as refining the surrogate.
DOUBTFUL_SHARE = 0.1  #: Solving this share of the tail costs little beside the steps.
RETRIES = 2  #: After so many retries in a row with no success, the failures are real.
RETRY_SHIFT = 1e-12  #: A failure that so small a relative change of z removes was an accident.
FAILED_SHARE = 0.25  #: Leaving out more than this share of the tail's probability gives a warning.
RESUME_AUDIT = 64  #: So many tail rows, and other rows, show whether stored losses still hold.

# ---- A stage

NORM_TEST_THETA = 0.15  #: A step this small beside its sampling error is not worth taking.
NEGLIGIBLE_SHARE = 0.01  #: A gain below this share of the tolerance is not worth a step.
SMOOTHING_SHARE = 0.1  #: Smoothing may cost this share of the noise or of the tolerance.
SMOOTHING_FACTOR = 16  #: If the smoothing shrinks faster, the learned curvature becomes useless.
SMOOTHING_HALVINGS = 40  #: After so many halvings, eps is near the round-off of the losses.
FLAT_SMOOTHING = 0.01  #: If all tail losses are equal, eps begins at this share of their size.
STEPS_PER_ROUND = 20  #: After so many steps, the working set and preconditioner may be stale.
ROUNDS_PER_STAGE = 8  #: If these do not settle a stage, a larger sample or the challenge must.
CURVATURE_ROWS = 2  #: Curvature is measured on the worst row and on one at the threshold.
CURVATURE_SHARE = 0.1  #: Measuring the curvature may take this share of the solves.
UNBOUNDED_FALL = 1e15  #: After a fall of so many times the first value, no digit of it is left.
OVERFITTED_FALL = 100  #: A small sample is often unbounded by chance, so its stage ends earlier.

# ---- The challenge

CHALLENGE_SHARE = 0.1  #: The challenge gets at least this share of the tolerance or the noise.
SAMPLE_TRIALS = 2  #: On a sample few trials must agree with B, since each stage also tests it.
TABLE_TRIALS = 8  #: On a table more trials must agree with B, since nothing else tests it.
MOST_STIFFNESS = 30  #: If B overstates the curvature by a larger factor, it is not believed.
TRIALS_PER_ROUND = 30  #: After so many trials, the working set is checked and BFGS has a turn.
PATIENCE_ROUNDS = 4  #: If so many rounds gain less than the tolerance, the run has stalled.
MOST_ROUNDS = 16  #: A challenge that needs more rounds is too slow to wait for.
MOST_OPERATIONS = 4e9  #: Programs with this total of rows times n^2 take about 20 seconds.
LEAST_TRIALS = 45  #: However large the programs, so many trials are allowed.
MOST_CONTRADICTIONS = 5  #: Planes that contradict convexity more often than this are given up.
LEAST_TERMS = 1000  #: Beyond this many, rows share their planes, to keep the programs small.
TERMS_PER_CONTROL = 6  #: The rows tied at the threshold need planes of their own.
SUBSPACE_TERMS = 32  #: With very many controls each plane takes much memory, so few are made.
PROBE_LENGTHS = (0.01, -0.01, 0.3, -0.3)  #: Short and long steps both ways reveal a maximum.

# ---- The edge of the controls at which the loss is finite

EDGE_OFFSET = 0.01  #: Going this share of the way back to the start leaves any corner.
EDGE_SHIFT = 1e-5  #: Lines that are shifted by so little meet the same face of the edge.
EDGE_BISECTIONS = 50  #: So many bisections find a crossing to round-off.
EDGE_MARGIN = 1e-6  #: This share of the way to the edge allows for the error of its normal.

# ---- BFGS and its line search

FIRST_GAIN = 0.05  #: With no curvature known, the first step aims at this share of the value.
PAIRS_PER_CONTROL = 5  #: So many remembered steps cover every direction.
MOST_PAIRS = 200  #: Each remembered step adds to the time of every later one.
RECENT_PAIRS = 20  #: This is the usual memory of limited-memory BFGS.
EXAMPLES_PER_CONTROL = 4  #: So many gradients estimate their second moment well enough.
DIFFERENCE_STEP = 1e-6  #: This relative step balances round-off against a changing curvature.
MOST_STRETCH = 1e3  #: Longer differences would go too far beyond the constraints.
NOISE_MARGIN = 2  #: A measured curvature counts if it is this many times its own error.
ARMIJO = 1e-4  #: This is the usual share of the expected gain that a step must make.
WOLFE = 0.7  #: A step is lengthened while more than this share of the slope remains.
LONGEST_FACTOR = 10  #: A length changes at most by this factor, since the model is only local.
BRACKET_WIDTH = 1.2  #: A step that is not this much longer than the best is not worth trying.
LINE_SEARCH_TRIALS = 30  #: Thirty factors of ten cover any choice of units.

# ---- Cutting planes

SERIOUS_RATIO = 0.05  #: A trial that makes this share of its predicted gain becomes the centre.
GOOD_RATIO = 0.5  #: After this share of the predicted gain, the next step may be longer.
REACH_FACTOR = 4  #: A good step multiplies the reach by this, and a bad one halves it.
USELESS_RISE = 10  #: Planes from more spreads above the centre say little about its region.
BACKTRACKS = 8  #: A trial step is shortened by at most eight factors of ten.
PROOF_RADIUS = 1e3  #: A proof covers steps that change the losses by so many times their size.
PROOF_PRECISION = 1e-8  #: Beyond the tolerance divided by this, round-off would spoil a proof.
ACTIVE_MULTIPLIER = 1e-4  #: A plane with a larger multiplier shaped the step, and must be kept.
SPARE_PLANES = 3  #: More inactive planes for each term and control make the programs slow.

# ---- Quadratic programs

QP_ACCURACY = 1e-8  #: This share of the gain is fine enough to tell which bounds are active.
QP_FEASIBILITY = 1e-11  #: Only this share of the first infeasibility may remain.
QP_ITERATIONS = 60  #: A program usually needs a third of these.
QP_VIOLATION = 1e-8  #: A step has failed if it breaks a constraint by this share of its length.
QP_ATTEMPTS = 12  #: With LONGEST_FACTOR, these make any program well conditioned.
QP_STEP_FRACTION = 0.99  #: This is the usual share of the way to the boundary.
DUAL_ITERATIONS = 200  #: An inexact step does no harm, since the line search checks it.
SNAP_SHARE = 1e-4  #: Putting an entry on its bound may cost this share of a negligible gain.
PROJECTION_ROUNDS = 12  #: Few programs are spent on one step, since its half-spaces are kept.
PROJECTION_LENGTHS = (1, 0.3, 0.1, 0.01)  #: Shorter steps reveal the nearest faces.
PROJECTION_SHARE = 0.5  #: A projected step that keeps this share of the gain is good enough.
FACE_STEP = 1e-4  #: So short a relative step meets only the faces that z lies on.
SMALLEST_MOVE = 1e-8  #: The direction of a smaller relative move is mostly round-off.
HALF_SPACES_PER_CONTROL = 10  #: A corner needs n half-spaces, and many more are met on the way.
MOST_HALF_SPACES = 1000  #: Each half-space is a dense row in every program.

"""The numbers that several files share. Every other one is in the file that uses it."""

ROUNDOFF = 1e-14  #: A smaller relative difference is round-off.
RANK_TOLERANCE = 1e-9  #: A direction this much smaller than the largest is treated as absent.
BATCH_NUMBERS = 2**22  #: One call of the user's function handles at most 32 MB.
MOST_DRAWS = 2**22  #: Each draw needs several numbers in memory.
FIRST_SIZE = 32  #: The smallest first sample gives each replicate four draws.
GROWTH = 4  #: With this factor, the earlier stages together cost a third of the last.
SMALLER_GROWTH = (1.5, 2, 3)  #: These factors use up a budget that cannot pay for GROWTH.
REPLICATES = 8  #: The scatter between this many parts of a sample measures its error.
CONFIDENCE = 0.95  #: This is the conventional level of an interval.
SMALLEST_TOLERANCE = 1e-100  #: A loss that is exactly 0 needs a tolerance to divide by.
MODEL_MARGIN = 3  #: The quadratic model's curvature is approximate, so its gains get a margin.
LEAST_ROWS = 16  #: With a smaller working set, the steps only fit its rows.
HARMLESS_SHARE = 0.1  #: A miss below this share of the tolerance is only added to the gap.
FAILED_SHARE = 0.25  #: Leaving out more than this share of the tail's probability gives a warning.
CURVATURE_ROWS = 2  #: Curvature is measured on the worst row and on one at the threshold.
LONGEST_FACTOR = 10  #: A length changes at most by this factor, since the model is only local.
QP_ACCURACY = 1e-8  #: This share of the gain is fine enough to tell which bounds are active.
SNAP_SHARE = 1e-4  #: Putting an entry on its bound may cost this share of a negligible gain.

"""Minimising one deterministic function over the feasible set. Nothing here knows of samples.

There are two methods. `bfgs` is quick on a smooth function, but its estimate of what is left to
gain is only as good as the curvature that it has learned. `cutting_planes` learns no curvature,
copes with kinks, and can prove a lower bound, so it is used to challenge a result.
"""

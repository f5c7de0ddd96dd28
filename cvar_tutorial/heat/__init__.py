"""The paper's test problem, (22) and (23): cooling a plate whose conductivity is random."""

"""Results of long computations, stored in data/, with their statistics and tables."""

"""Results of long computations, stored in data/, and the code that loads them."""

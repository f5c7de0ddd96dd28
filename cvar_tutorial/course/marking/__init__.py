"""`cvar-tutorial mark`: run the notebooks of a class, and report which exercises were passed."""

"""The paper's method. Read iteration.py, sampling.py, screening.py and importance.py in turn."""

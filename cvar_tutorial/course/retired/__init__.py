"""Code that only released chapters use. They reach it through `released.py`."""

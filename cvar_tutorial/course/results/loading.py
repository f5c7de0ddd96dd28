"""Where the stored results are, and how to load one."""

from functools import cache
from pathlib import Path

from ...study.summary import Summary

RESULTS = Path(__file__).with_name("data")


@cache
def shipped(name: str) -> Summary:
    """One of the summaries that come with the package."""
    return Summary.load(RESULTS / f"{name}.npz")

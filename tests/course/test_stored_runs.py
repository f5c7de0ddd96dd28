"""The runs that explorers look up are those that the code makes today."""

import numpy as np
import pytest
from store_runs import TABLES


@pytest.mark.parametrize("name", TABLES)
def test_stored_runs_begin_as_the_code_runs_them(name):
    """After a change to a method: python tools/store_runs.py NAME"""
    table = TABLES[name]
    assert list(table.table) == table.settings
    rows = 0
    for count, i in enumerate(np.random.default_rng(0).permutation(len(table.settings))):
        if count >= 8 and rows >= 24:  # runs that diverge are short, so more may be needed
            break
        kept, fresh = table(*table.settings[i]), table.run(*table.settings[i], table.budget // 10)
        assert kept.keys() == fresh.keys()
        for column, values in fresh.items():
            start = values[: min(max(len(values) - 2, 0), 12)]  # the budget trims the last ones
            np.testing.assert_allclose(kept[column][: len(start)], start, rtol=1e-3, atol=1e-7)
        rows += len(start)
    assert rows >= 24

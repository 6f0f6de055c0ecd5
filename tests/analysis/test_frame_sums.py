import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli.analysis.frames import FrameSums


@given(st.integers(1, 300), st.integers(0, 3))
def test_merged_blocks_keep_the_moments_in_bounded_room(count, first_block):
    values = 1e6 + np.random.default_rng(count).normal(size=count + 8)
    sums = FrameSums(most_blocks=8)
    for value in values:
        sums.add({"x": value, "never": np.nan})
    statistics, kept = sums.statistics(first_block), values[first_block * sums.block :]
    assert list(statistics.series) == ["x"] and len(statistics["x"].counts) <= 8
    assert statistics.moves == statistics["x"].count == len(kept)
    assert statistics["x"].mean == pytest.approx(kept.mean(), abs=1e-8)
    assert statistics["x"].variance == pytest.approx(kept.var(), abs=1e-8)

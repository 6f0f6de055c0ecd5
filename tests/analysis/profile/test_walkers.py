"""Profiles from walkers, on samples whose distribution is known."""

import numpy as np
import pytest

from hmc_cli.analysis.profile.combine import combine
from hmc_cli.analysis.profile.windows import Ensemble
from tests.analysis.profile.test_profile_statistics import profile, scores, windows
from tests.analysis.profile.walkers import walker


def by_default(runs, along="x"):
    return combine(runs, [along], [None], [None], Ensemble(1.0, None, {}), [])


def test_walkers_and_windows_combine():
    rng = np.random.default_rng(0)
    runs = [walker(rng, "low", ends=(0, 3)), walker(rng, "middle", ends=(2, 5)), *windows(1, range(5, 9))]
    found = profile(runs)
    assert found.verdict == "consistent"
    assert np.abs(scores(found)).max() < 4
    assert found.error.max() <= found.largest_error < 1
    assert by_default(runs[:2]).edges[0][[0, -1]] == pytest.approx([0, 5])
    assert by_default(runs).edges[0][-1] > 7

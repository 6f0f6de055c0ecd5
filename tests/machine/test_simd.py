"""Vector functions against NumPy."""

import numpy as np
import pytest

from hmc_cli.machine.cache import entry_point
from hmc_cli.machine.simd import LANES, axes_of, exponential, from_axes, load_quads, store_quads


def shift_and_exponentiate(rows, out):
    for first in range(0, len(rows), LANES):
        vector, fourth = load_quads(rows, first, LANES)
        x, y, z = axes_of(vector)
        store_quads(out, first, from_axes(y, z, fourth, x), exponential(x))


@pytest.mark.parametrize(("real", "limit"), [(np.float32, 86), (np.float64, 707)])
def test_quads_and_the_exponential(real, limit):
    rows = np.random.default_rng(0).uniform(-limit, limit, (4096, 4)).astype(real)
    rows[:3, 0], out = (-np.inf, np.inf, np.nan), np.empty_like(rows)
    entry_point(shift_and_exponentiate, rows, out)(rows, out)
    np.testing.assert_equal(out[:, :3], rows[:, 1:])
    np.testing.assert_allclose(out[3:, 3], np.exp(rows[3:, 0].astype(float)), rtol=3 * np.finfo(real).eps)
    assert 0 < out[0, 3] < np.exp(-limit) and np.exp(limit) < out[1, 3] < np.inf and np.isnan(out[2, 3])

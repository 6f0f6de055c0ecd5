import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli.engine.machine.cache import entry_point
from hmc_cli.engine.neighbours.cells import Cells


def mark_pairs(cells, positions, box, reach, squares):
    cells.fill(positions, box, reach)
    for i in range(len(squares)):
        for n in range(cells.near(positions[3 * i], positions[3 * i + 1], positions[3 * i + 2], i)):
            squares[i, cells.found[n]] += cells.separations[n, 3]


@given(
    st.integers(1, 150),
    st.tuples(*[st.sampled_from([1.5, 2.5, 3.1, 4.0, 9.0, 60.0, 1e5])] * 3),
    st.floats(0.5, 4.0),
    st.integers(0, 99),
)
def test_cells_find_each_near_pair_once(count, box, spread, seed):
    box, rng = np.array(box), np.random.default_rng(seed)
    positions = rng.normal(0, spread, (count, 3)) + box * rng.integers(-2, 3, (count, 3))
    arguments = Cells.of(count), positions.ravel(), box, 1.0, np.zeros((count, count))
    entry_point(mark_pairs, *arguments)(*arguments)
    separations = positions[:, None] - positions
    squares = ((separations - box * np.round(separations / box)) ** 2).sum(axis=2)
    np.testing.assert_allclose(arguments[-1], np.triu(np.where(squares < 1, squares, 0)), atol=1e-9)

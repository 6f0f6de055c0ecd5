import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from hmc_cli.machine.cache import entry_point
from hmc_cli.model.cell import Cell
from hmc_cli.neighbours.cell_list import CellList
from hmc_cli.neighbours.close_pairs import ClosePairs
from tests.engine.models import nearest_image

CLOUDS = (
    st.integers(1, 150),
    st.tuples(*[st.sampled_from([1.5, 2.5, 3.1, 4.0, 9.0, 60.0, 1e5])] * 3),
    st.floats(0.5, 4.0),
    st.integers(0, 99),
    st.booleans(),
)


def mark_near(cells, positions, box, reach, squares):
    cells.fill(positions, box, reach)
    for i in range(len(squares)):
        for n in range(cells.near(positions[3 * i], positions[3 * i + 1], positions[3 * i + 2])):
            squares[i, cells.found[n]] += cells.separations[n, 3]


def mark_pairs(pairs, positions, box, reach, squares):
    pairs.begin(positions, box, reach)
    while pairs.next_batch():
        for pair in range(pairs.count):
            (i, j), squared = pairs.sites(pair), pairs.separation(pair)[3]
            if squared < reach**2:
                squares[i, j] += squared
                squares[j, i] += squared


def assert_marks_each_near_pair_once(mark, finder, count, box, spread, seed, tilted):
    box, rng = np.array(box), np.random.default_rng(seed)
    cell = Cell((np.eye(3) + np.tril(rng.uniform(-0.5, 0.5, (3, 3)), -1)) * (box + 1.5) if tilted else box)
    positions = rng.normal(0, spread, (count, 3)) + cell.positions(rng.integers(-2, 3, (count, 3)))
    arguments = finder.of(count, cell), positions.ravel(), cell.box, 1.0, np.zeros((count, count))
    entry_point(mark, *arguments)(*arguments)
    squares = (nearest_image(positions[:, None] - positions, cell.box) ** 2).sum(axis=2)
    np.testing.assert_allclose(arguments[-1], np.where(squares < 1, squares, 0), atol=1e-9)


@given(*CLOUDS)
def test_cells_find_the_sites_near_a_point(count, box, spread, seed, tilted):
    assert_marks_each_near_pair_once(mark_near, CellList, count, box, spread, seed, tilted)


@given(*CLOUDS)
@example(1500, (1.5, 1.5, 1.5), 0.1, 0, False)  # One site alone has more than a batch of pairs.
@example(1500, (9.0, 4.0, 3.1), 4.0, 0, False)  # Batches end in the middle of cells.
def test_close_pairs_come_once_each(count, box, spread, seed, tilted):
    assert_marks_each_near_pair_once(mark_pairs, ClosePairs, count, box, spread, seed, tilted)

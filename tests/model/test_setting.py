from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from hmc_cli.model.cell import Cell
from hmc_cli.model.geometry import turned_orientations
from hmc_cli.model.periodic_tree import periodic_tree
from hmc_cli.model.setting import least_tilted, same_lattice, standard_setting

SEEDS = st.integers(0, 2**32 - 1)
R2, R3, R6 = np.sqrt([2, 3, 6])
USUAL = {
    "hexagonal": [[1, 0, 0], [-1 / 2, R3 / 2, 0], [0, 0, 1.6]],
    "square dodecahedron": [[1, 0, 0], [0, 1, 0], [1 / 2, 1 / 2, R2 / 2]],
    "hexagonal dodecahedron": [[1, 0, 0], [1 / 2, R3 / 2, 0], [1 / 2, R3 / 6, R6 / 3]],
    "octahedron": [[1, 0, 0], [1 / 3, 2 * R2 / 3, 0], [-1 / 3, R2 / 3, R6 / 3]],
}


def random_box(rng):
    return np.diag(rng.uniform(2, 4, 3)) + np.tril(rng.uniform(-1, 1, (3, 3)), -1)


def disguised(box, rng):
    """The same lattice in a skewed basis of either hand, and in any orientation."""
    vectors = Cell(box).vectors.copy()
    for _ in range(rng.integers(5)):
        changed, added = rng.permutation(3)[:2]
        vectors[changed] += rng.integers(-3, 4) * vectors[added]
    return rng.permutation(vectors) * rng.choice([-1, 1], (3, 1)) @ Rotation.random(None, rng).as_matrix()


@given(SEEDS, st.sampled_from([1e-6, 1.0, 1e6]))
def test_any_vectors_become_a_turned_cell_of_the_same_lattice(seed, size):
    rng = np.random.default_rng(seed)
    box = random_box(rng) * size
    vectors = disguised(box, rng)
    setting = standard_setting(vectors)
    assert not np.triu(setting.box, 1).any() and setting.box.diagonal().min() > 0
    assert setting.rotation @ setting.rotation.T == pytest.approx(np.eye(3))
    assert np.linalg.det(setting.rotation) == pytest.approx(1)
    assert setting.basis.dtype.kind == "i" and abs(np.linalg.det(setting.basis)) == pytest.approx(1)
    assert setting.turned(setting.basis @ vectors) / size == pytest.approx(setting.box / size, abs=1e-9)
    assert same_lattice(setting.box, box, 1e-6)
    assert not same_lattice(setting.box, box * [1.02, 1 / 1.02, 1], 1e-4)


@given(SEEDS)
def test_no_cell_of_the_lattice_is_wider(seed):
    rng = np.random.default_rng(seed)
    box = random_box(rng)
    # The third shortest of the independent reciprocal vectors bounds the least width.
    sums = np.array([n for n in product(range(-3, 4), repeat=3) if any(n)]) @ Cell(box).reciprocal
    sums = sums[np.argsort(np.linalg.norm(sums, axis=1))]
    third = next(sums[n] for n in range(2, len(sums)) if np.linalg.matrix_rank(sums[: n + 1], 1e-9) == 3)
    vectors, widest = disguised(box, rng), 1 / np.linalg.norm(third)
    assert Cell(standard_setting(vectors, np.inf).box).widths.min() == pytest.approx(widest, rel=2e-6)
    assert Cell(standard_setting(vectors).box).widths.min() >= widest / 1.2


@given(SEEDS)
def test_a_rectangular_lattice_becomes_three_edges(seed):
    rng = np.random.default_rng(seed)
    edges = rng.uniform(1, 30, 3)
    assert np.sort(standard_setting(disguised(edges, rng)).box) == pytest.approx(np.sort(edges))


@pytest.mark.parametrize("tilt", [0, 1e-7, 3.1, -31_000])
def test_whole_edges_of_tilt_cost_no_turn(tilt):
    setting = standard_setting(np.array([[3.1, 0, 0], [tilt, 4.7, 0], [0, 0, 5.3]]))
    assert setting.box.tolist() == [3.1, 4.7, 5.3] and setting.rotation is None


@pytest.mark.parametrize("name", USUAL)
def test_the_usual_cells_stay_as_they_are_given(name):
    setting = standard_setting(np.array(USUAL[name]))
    assert setting.box.tolist() == USUAL[name] and not setting.rebased and setting.rotation is None


def test_a_small_gain_is_taken_when_the_cutoff_needs_it():
    setting = standard_setting(np.array(USUAL["square dodecahedron"]), wanted_width=0.75)
    assert Cell(setting.box).widths == pytest.approx([R6 / 3] * 3)


@given(SEEDS)
def test_tilts_are_brought_within_half_an_edge(seed):
    rng = np.random.default_rng(seed)
    box = random_box(rng) + np.tril(rng.uniform(-9, 9, (3, 3)), -1)
    least = least_tilted(box)
    assert (abs(np.tril(least, -1)) <= least.diagonal() / 2).all()
    assert (change := Cell(box).fractions(least)) == pytest.approx(change.round(), abs=1e-9)


@given(SEEDS)
def test_the_tree_finds_the_pairs_of_the_minimum_image(seed):
    rng = np.random.default_rng(seed)
    cell = Cell(random_box(rng))
    points, reach = cell.positions(rng.random((30, 3))), 0.49 * cell.widths.min()
    tree, indices = periodic_tree(points, cell, reach)
    near = np.linalg.norm(cell.minimum_image(points[:, None] - points), axis=2) <= reach
    found = [sorted(indices[entries]) for entries in tree.query_ball_point(points, reach)]
    assert found == [np.flatnonzero(row).tolist() for row in near]


def test_orientations_turn_with_their_cell():
    bodies, turn = Rotation.random(5, 1), Rotation.random(None, 2)
    turned = turned_orientations(np.roll(bodies.as_quat(), 1, axis=1), turn.as_matrix().T)
    assert Rotation.from_quat(np.roll(turned, -1, axis=1)).as_matrix() == pytest.approx(
        (turn * bodies).as_matrix()
    )

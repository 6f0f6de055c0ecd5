"""The cell in NumPy and in kernels, against a search over images."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hmc_cli.model.cell import Cell
from hmc_cli.neighbours import cell as kernels

edges = arrays(float, 3, elements=st.floats(0.5, 20))
tilts = arrays(float, (3, 3), elements=st.floats(-0.5, 0.5))
tilted = st.builds(lambda lengths, tilt: Cell((np.tril(tilt, -1) + np.eye(3)) * lengths), edges, tilts)
cells = edges.map(Cell) | tilted
points = arrays(float, 3, elements=st.floats(-1, 1))
IMAGES = np.array(list(itertools.product(range(-3, 4), repeat=3)))


@given(cells, points)
def test_the_minimum_image_is_the_nearest(cell, point):
    separation = cell.positions(2.5 * point)
    nearest = np.linalg.norm(separation + IMAGES @ cell.vectors, axis=1).min()
    box = kernels.in_registers(cell.box)
    for found in (cell.minimum_image(separation), kernels.minimum_image(box, *separation)):
        assert np.isclose(np.linalg.norm(found), nearest) or (cell.tilted and 2 * nearest > cell.widths.min())


@given(cells, points)
def test_a_wrapped_point_is_an_image_inside_the_cell(cell, point):
    wrapped = cell.wrapped(30 * point)
    assert (abs(cell.fractions(wrapped) - 0.5) < 0.5 + 1e-12).all()
    assert cell.tilted or ((wrapped >= 0) & (wrapped < cell.edges)).all()
    assert np.allclose(cell.minimum_image(wrapped - 30 * point), 0)


@given(cells, points)
def test_kernels_agree(cell, point):
    assert np.isclose(kernels.volume(cell.box), np.linalg.det(cell.vectors))
    assert np.isclose(cell.scaled(2).volume, 8 * cell.volume)
    assert np.allclose(kernels.to_fractions(cell.box, *point), cell.fractions(point))
    assert np.allclose(kernels.from_fractions(cell.box, *point), cell.positions(point))
    assert np.allclose(kernels.edges(cell.box), cell.edges)
    faces = np.linalg.norm(np.cross(np.roll(cell.vectors, 1, 0), np.roll(cell.vectors, 2, 0)), axis=1)
    assert np.allclose([kernels.widths(cell.box), cell.widths], cell.volume / faces)


@given(tilted)
def test_the_cosines_between_faces(cell):
    a, b, c = cell.reciprocal * cell.widths[:, None]
    assert np.allclose(kernels.face_cosines(cell.box), [b @ c, a @ c, a @ b])


@given(tilted, tilted)
def test_no_separation_shrinks_by_more_than_the_least_stretch(before, after):
    least = np.linalg.svd(np.linalg.solve(before.box, after.box), compute_uv=False).min()
    assert kernels.least_stretch(before.box, after.box) <= least * (1 + 1e-9)
    assert np.isclose(kernels.least_stretch(before.box, 0.9 * before.box), 0.9)

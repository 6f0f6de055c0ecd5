"""Start positions for any number of particles."""

import numpy as np

from hmc_cli.model.parameters import Floats

_FACE_CENTRED = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2 + 0.25


def lattice_points(count: int, box: Floats, rng: np.random.Generator) -> Floats:
    """`count` points of the coarsest face-centred lattice that has enough, with the vacancies at random.

    `box` is rectangular. The rectangle of a tilted cell's diagonal fills space just as the cell does.
    """
    cells = np.maximum(1, np.floor(box * (count / 4 / box.prod()) ** (1 / 3) + 1e-9)).astype(int)
    while 4 * cells.prod() < count:
        cells[np.argmax(box / cells)] += 1
    corners = np.indices(tuple(cells)).reshape(3, -1).T
    points = (corners[:, None] + _FACE_CENTRED).reshape(-1, 3) * (box / cells)
    return points[np.sort(rng.choice(len(points), count, replace=False))]


def random_orientations(count: int, rng: np.random.Generator) -> Floats:
    quaternions = rng.standard_normal((count, 4))
    return quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)

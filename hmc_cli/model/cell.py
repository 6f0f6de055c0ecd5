"""The periodic cell, through which all geometry goes. `neighbours/cell.py` has the same for kernels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Cell:
    """Positions, fractions and separations have x, y and z along their last axis.

    `box` holds the three edges of a rectangular cell, or the three vectors of a tilted one as rows. The first
    vector lies along x and the second in the xy plane, and the diagonal is positive.
    """

    box: Floats

    @property
    def tilted(self) -> bool:
        """Whether it has room for tilts, which may be zero just now."""
        return self.box.ndim == 2

    @property
    def vectors(self) -> Floats:
        return self.box if self.tilted else np.diag(self.box)

    @property
    def edges(self) -> Floats:
        """The lengths of the vectors."""
        return np.linalg.norm(self.box, axis=1) if self.tilted else self.box

    @property
    def angles(self) -> Floats:
        """In degrees: between the second and third vector, the first and third, and the first and second."""
        a, b, c = self.vectors / self.edges[:, None]
        return np.degrees(np.arccos([b @ c, a @ c, a @ b]))

    @property
    def reciprocal(self) -> Floats:
        """The rows are the gradients of the three fractions."""
        return np.linalg.inv(self.vectors).T.astype(float)

    @property
    def widths(self) -> Floats:
        """The distances between opposite faces. The minimum image holds up to half of the least."""
        return 1 / np.linalg.norm(self.reciprocal, axis=1) if self.tilted else self.box

    @property
    def volume(self) -> float:
        return float(self.vectors.diagonal().prod())

    def spacing(self, count: int) -> float:
        """(V / N)^(1/3)."""
        return (self.volume / count) ** (1 / 3)

    def scaled(self, factor: float | Floats) -> "Cell":
        """By one factor, or by one for each vector."""
        return Cell((self.box.T * factor).T.copy())

    def fractions(self, positions: Floats) -> Floats:
        return positions @ self.reciprocal.T if self.tilted else positions / self.box

    def positions(self, fractions: NDArray[np.number]) -> Floats:
        return np.matmul(fractions, self.box) if self.tilted else np.multiply(fractions, self.box)

    def wrapped(self, positions: Floats) -> Floats:
        if self.tilted:
            return positions - self.positions(np.floor(self.fractions(positions)))
        return positions % self.box % self.box  # Twice, since a tiny negative number wraps to the edge.

    def minimum_image(self, separations: Floats) -> Floats:
        return separations - self.positions(np.round(self.fractions(separations)))

    def distances(self, positions: Floats, chosen: NDArray[np.integer]) -> Floats:
        """(chosen, all): from a few of the points to each, and infinite from one to itself."""
        apart = np.linalg.norm(self.minimum_image(positions - positions[chosen, None]), axis=2)
        apart[np.arange(len(chosen)), chosen] = np.inf
        return apart

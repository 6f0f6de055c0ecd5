"""The bias that lets a run walk a whole range. `engine/moves/bias.py` has the same for kernels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.model.order import Range

WALL = 0.5  # The width of a wall, in the spacing of the knots beside it.
OUTSIDE_WALL = 0.05  # The width of that on solid outside the largest cluster, over where it begins.


@dataclass(frozen=True, eq=False)
class LearnedBias:
    """In kT, on one or two order parameters.

    It is linear between its knots along each axis, and goes on in a straight line beyond them. Outside each
    range a harmonic wall is added. The wall on solid outside the largest cluster is not part of `energy`: it
    defines the liquid with one nucleus, and is never reweighted away.
    """

    ranges: dict[str, Range]
    knots: dict[str, Floats]  # Of a cluster's size, they begin at that which the liquid has anyway.
    values: Floats  # An axis for each order parameter.
    most_outside: dict[str, float]  # For a cluster's size: the solid outside it at which that wall begins.

    def ends(self, name: str) -> tuple[float, float]:
        """A walker that has gone from one of these to the other has made a passage."""
        return float(self.knots[name][1]), float(self.knots[name][-2])

    def energy(self, orders: Mapping[str, Floats]) -> Floats:
        """For the values of the order parameters, by their names."""
        cells = [locate(knots, orders[name]) for name, knots in self.knots.items()]
        total = sum(self.values[corner] * weight for corner, weight in corners(cells))
        for name, knots in self.knots.items():
            beyond = orders[name] - np.clip(orders[name], *self.ranges[name])
            spacing = np.where(beyond < 0, knots[1] - knots[0], knots[-1] - knots[-2])
            total = total + 0.5 * (beyond / (WALL * spacing)) ** 2
        return np.asarray(total)

    def scaled(self, factors: Mapping[str, float]) -> "LearnedBias":
        """With each order parameter in another unit."""
        return replace(
            self,
            ranges={
                name: Range(*(end * factors[name] for end in ends)) for name, ends in self.ranges.items()
            },
            knots={name: knots * factors[name] for name, knots in self.knots.items()},
        )


def solid_outside(sizes: Floats, counts: Floats) -> Floats:
    """The particles in all clusters but the largest. Each row lists sizes of clusters and their counts."""
    return np.sum(sizes * counts, axis=1) - sizes.max(axis=1, initial=0)


def outside_wall(solid: Floats, most: float) -> Floats:
    """In kT, for these amounts of solid outside the largest cluster."""
    return 0.5 * np.square(np.maximum(solid / most - 1, 0.0) / OUTSIDE_WALL)


Place = tuple[np.ndarray, Floats]


def locate(knots: Floats, x: Floats) -> Place:
    """The knot below each value, and its share of the way to the next: outside 0 to 1 beyond the ends."""
    below = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    return below, (x - knots[below]) / (knots[below + 1] - knots[below])


def corners(places: list[Place]) -> list[tuple[tuple[np.ndarray, ...], Floats]]:
    """The index and the weight of each knot that these places are interpolated from."""
    sides = [((below, 1 - along), (below + 1, along)) for below, along in places]
    return [
        (tuple(index for index, _ in corner), np.prod([weight for _, weight in corner], axis=0))
        for corner in product(*sides)
    ]

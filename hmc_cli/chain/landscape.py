"""A free energy on a grid of knots, from the stays of a walker under any series of biases.

Under a bias B, the stays at two neighbouring knots are in the ratio exp(-dF - dB). Summed with the factors
exp(+-dB / 2), the stays under all biases give dF. A walker that is dragged lags behind, which adds its
friction to dF on the way up and takes as much off on the way down. So the fit is to whole round trips, and
the difference between the two ways, the hysteresis, says how far it can be trusted.
"""

import numpy as np

from hmc_cli.machine.jit import Array
from hmc_cli.model.learned_bias import Place, corners

EARLIER, UP, DOWN = range(3)

_TRUSTED = 10.0  # Accepted moves at both of its knots, from which a slope counts in full.
_MOBILE = 0.2  # The acceptance from which stays count in full. Weighting all by it would favour the way down.
_SMOOTHING, _FADING = 0.1, 0.01  # These also carry a slope on for three knots into what has not been visited.
_HEADROOM = 15.0  # In kT. Two order parameters may have corners that no configuration reaches.


class Landscape:
    def __init__(self, shape: tuple[int, ...]) -> None:
        # For each part of the walk, axis and knot: the weighted stays there, and those at the next knot.
        self.stays = np.zeros((3, len(shape), 2, *shape))
        self.accepted = np.zeros(shape)

    def add(self, part: int, places: list[Place], accepted: Array, bias: Array) -> None:
        """Count some moves, all made under one `bias`. Time in which the chain cannot move tells nothing."""
        inside = np.all([(along >= 0) & (along <= 1) for _, along in places], axis=0)
        stays, mobility = np.zeros(bias.shape), min(accepted.mean() / _MOBILE, 1.0)
        for corner, weights in corners(places):
            np.add.at(stays, corner, weights * inside * mobility)
            np.add.at(self.accepted, corner, weights * inside * accepted)
        for axis in range(bias.ndim):
            np.moveaxis(stays, axis, 0)[[0, -1]] *= 2  # An outermost knot has samples on one side only.
        for axis in range(bias.ndim):
            factor = np.exp(np.clip((np.roll(bias, -1, axis) - bias) / 2, -100, 100))
            self.stays[part, axis] += stays / factor, np.roll(stays, -1, axis) * factor

    def free_energy(self) -> Array:
        """By least squares, from zero up."""
        shape = self.accepted.shape
        normal, target = 1e-9 * np.eye(self.accepted.size), np.zeros(self.accepted.size)
        for axis, (here, there) in enumerate(self.stays.sum(axis=0) + 1e-9):
            counts = _links(np.minimum(self.accepted, np.roll(self.accepted, -1, axis)), axis).ravel()
            weights, slopes = (
                counts**2 / (counts**2 + _TRUSTED**2),
                _links(np.log(here / there), axis).ravel(),
            )
            first, second = _differences(shape, axis, 1), _differences(shape, axis, 2)
            normal += (
                first.T @ (np.maximum(weights, _FADING)[:, None] * first) + _SMOOTHING * second.T @ second
            )
            target += first.T @ (weights * slopes)
        fitted = np.linalg.solve(normal, target).reshape(shape)
        if len(shape) == 1:
            return fitted - fitted.min()
        needed = max(fitted.min(axis=0).max(), fitted.min(axis=1).max())  # To get from end to end.
        return np.minimum(fitted, needed + _HEADROOM) - fitted.min()

    def hysteresis(self, axis: int, free_energy: Array) -> float:
        """In kT: how far the latest ways up and down an axis differ."""
        factor = np.exp(np.clip((np.roll(free_energy, -1, axis) - free_energy) / 2, -100, 100))
        # Each is measured against the fit, since the two may have gone different ways along another axis.
        here, there = (
            _links(np.moveaxis(stays, axis + 1, 1), 1).reshape(2, free_energy.shape[axis] - 1, -1).sum(axis=2)
            for stays in (self.stays[UP:, axis, 0] / factor, self.stays[UP:, axis, 1] * factor)
        )
        up, down = np.log((here + 1) / (there + 1))
        return float(np.ptp(np.cumsum([0.0, *(up - down)])))

    def close_trip(self, weight: float) -> None:
        """All that is known so far counts with this weight from now on."""
        self.stays[EARLIER] = weight * self.stays.sum(axis=0)
        self.stays[UP:] = 0.0


def _links(values: Array, axis: int) -> Array:
    """Without the last knot along an axis, which has no next one."""
    return np.delete(values, -1, axis)


def _differences(shape: tuple[int, ...], axis: int, order: int) -> Array:
    factors = [np.diff(np.eye(size), order * (n == axis), axis=0) for n, size in enumerate(shape)]
    return np.kron(*factors) if len(factors) > 1 else factors[0]

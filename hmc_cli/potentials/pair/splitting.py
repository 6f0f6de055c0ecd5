"""How a `Guide` changes any pair force: a ramp for the jump at the cutoff, and a near and a far part."""

import numpy as np

from hmc_cli.machine.jit import Array
from hmc_cli.potentials.evaluator import Guide

_UNFADED = 0.77  # Of the range of the near forces.
_THINNEST_SHELL = 1e-4  # Of the cutoff; float32 does not resolve less.


def ramp_width(guide: Guide, cutoff: Array) -> Array:
    return np.clip(guide.smoothing, _THINNEST_SHELL * cutoff, cutoff / 2)


def ramp(work: Array, width: Array, cutoff: Array) -> tuple[Array, Array, Array]:
    """The peak, slope and force of a ramp that does `work` across a shell at each cutoff.

    For x = slope (r^2 - rc^2), the ramp rises at the rate t = max(0, peak - |x|) in x, and so by peak^2
    in all. A few steps sum the work of such a tent far better than that of a constant force.
    """
    peak = np.sqrt(np.abs(work))
    slope = np.sign(work) * peak / (width * cutoff)
    return peak, slope, -2 * slope


def weights(guide: Guide) -> tuple[Array, Array]:
    """The `Weight` of the forces within a step, and at its ends.

    The near part of each force fades out over the last stretch of its range, and the rest is boosted.
    """
    slope, extra = -1 / (guide.near**2 * (1 - _UNFADED**2)), guide.boost - 1
    intercept = -slope * guide.near**2
    within = [slope, intercept, 0.0, 1.0]
    return np.array(within), np.array([-extra * slope, guide.boost - extra * intercept, 1.0, guide.boost])

"""The Lennard-Jones potential V(r) = 4 eps [(sigma/r)^12 - (sigma/r)^6], as tables for the pair kernels.

Inside the cutoff a truncation adds `shift + slope r`; outside it the pair does not interact.
"""

import numpy as np

from hmc_cli.engine.machine.jit import Array
from hmc_cli.parameters import Fluid

# The rows of a table, each a (species, species) matrix.
SIGMA_SQUARED, STRENGTH, CUTOFF_SQUARED, SLOPE, SHIFT, RAMP_START_SQUARED, RAMP_FORCE = range(7)
FIELDS = 7


def _potential(fluid: Fluid, distance: Array) -> Array:
    inverse6 = (fluid.sigma / distance) ** 6
    return 4 * fluid.epsilon * inverse6 * (inverse6 - 1)


def _force(fluid: Fluid, distance: Array) -> Array:
    inverse6 = (fluid.sigma / distance) ** 6
    return 24 * fluid.epsilon * inverse6 * (2 * inverse6 - 1) / distance


def energy_table(fluid: Fluid) -> Array:
    """The table of the true energy, with STRENGTH = 4 eps."""
    table = np.zeros((FIELDS, *fluid.sigma.shape))
    table[SIGMA_SQUARED] = fluid.sigma**2
    table[STRENGTH] = 4 * fluid.epsilon
    table[CUTOFF_SQUARED] = table[RAMP_START_SQUARED] = fluid.cutoff**2
    if fluid.truncation == "force-shifted":
        table[SLOPE] = _force(fluid, fluid.cutoff)
    if fluid.truncation in ("shifted", "force-shifted"):
        table[SHIFT] = -_potential(fluid, fluid.cutoff) - table[SLOPE] * fluid.cutoff
    return table


def force_table(fluid: Fluid, guide_cutoff: float | None = None, smoothing: float = 0.0) -> Array:
    """The table of a proposal's forces, with STRENGTH = 48 eps / sigma^2.

    An unshifted energy jumps at the cutoff, and the pairs that cross it put noise into dH that no smaller
    time step removes. With `smoothing`, the force on a shell of that width round the cutoff does the jump's
    work instead: there the guiding potential rises to zero linearly in r^2.
    """
    table = energy_table(fluid)
    table[STRENGTH] = 48 * fluid.epsilon / fluid.sigma**2
    cutoff = fluid.cutoff if guide_cutoff is None else np.minimum(fluid.cutoff, guide_cutoff)
    jumps = fluid.truncation in ("plain", "tail-corrected")
    width = np.where(jumps & (cutoff == fluid.cutoff), np.minimum(smoothing, cutoff / 2), 0.0)
    inner, outer = cutoff - width / 2, cutoff + width / 2
    table[RAMP_START_SQUARED], table[CUTOFF_SQUARED] = inner**2, outer**2
    np.divide(2 * _potential(fluid, inner), outer**2 - inner**2, out=table[RAMP_FORCE], where=width > 0)
    return table


def tail_coefficients(fluid: Fluid) -> tuple[float, float]:
    """U_tail V and P_tail V^2: what the pairs beyond the cutoff add where g(r) = 1.

    U_tail = (8 pi / 3 V) sum N_a N_b eps sigma^3 [(sigma/rc)^9 / 3 - (sigma/rc)^3]
    P_tail = (16 pi / 3 V^2) sum N_a N_b eps sigma^3 [2 (sigma/rc)^9 / 3 - (sigma/rc)^3]
    """
    if fluid.truncation != "tail-corrected":
        return 0.0, 0.0
    counts = np.bincount(fluid.site_species, minlength=len(fluid.species)).astype(float)
    weight = 8 * np.pi / 3 * np.outer(counts, counts) * fluid.epsilon * fluid.sigma**3
    cube = (fluid.sigma / fluid.cutoff) ** 3
    return float(np.sum(weight * (cube**3 / 3 - cube))), float(np.sum(2 * weight * (2 * cube**3 / 3 - cube)))

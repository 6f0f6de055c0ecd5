"""How far short of the cutoff a guide's pair forces may stop.

Independent pairs between r and rc would add (1 / V) sum N_a N_b integral 4 pi r^2 (U_ab / kT)^2 dr to the
variance of W.
"""

import numpy as np

from hmc_cli.model.parameters import Fluid
from hmc_cli.model.terms import Term

TOLERATED_VARIANCE = 0.02
_SCREENING = 0.1  # Distant pairs fluctuate this much in a liquid, against a gas; it is about S(0).
_LIQUID = 0.6  # The least density of one, in sigma^-3.


def is_liquid(term: Term, fluid: Fluid) -> bool:
    """In a gas a shorter guide saves little and costs much."""
    cubes = np.diagonal(term.core_size) ** 3 * (np.diagonal(term.energy_scale) > 0)
    return bool(fluid.species_counts.astype(float) @ cubes / fluid.cell.volume >= _LIQUID)


def screening(term: Term, fluid: Fluid) -> float:
    """The factor on that variance. The sites of one molecule move together, and so add more."""
    sites = fluid.species_counts.astype(float) @ np.any(term.energy_scale, axis=1)
    return _SCREENING * max(1.0, sites / fluid.particles) ** 2


def fraction(cutoff: float, fluid: Fluid) -> float:
    """Of the longest cutoff, or 1 if so little would be saved."""
    longest = fluid.longest_cutoff
    return float(cutoff / longest) if cutoff < 0.9 * longest else 1.0

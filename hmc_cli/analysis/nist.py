"""Reference values for the Lennard-Jones fluid, from the NIST Standard Reference Simulation Website.

They are canonical Monte Carlo averages of 500 particles at T* = 0.9, cut off at 3 sigma, with tail terms.
"""

import math
from dataclasses import dataclass

from hmc_cli.analysis.observables import Observable
from hmc_cli.model.run_info import RunInfo

PARTICLES = 500
_TEMPERATURE = 0.9
_CUTOFF = 3.0
_TOLERANCE = 2e-4  # A state point typed in physical units to five digits matches no better.

# rho*: U*/N, its error, P*, its error.
_ISOTHERM = {
    0.001: (-9.9165e-3, 1.89e-5, 8.9429e-4, 2.48e-8),
    0.003: (-2.9787e-2, 3.21e-5, 2.6485e-3, 2.54e-7),
    0.005: (-4.9771e-2, 3.80e-5, 4.3569e-3, 2.19e-7),
    0.007: (-6.9805e-2, 7.66e-5, 6.0193e-3, 1.02e-6),
    0.009: (-8.9936e-2, 2.44e-5, 7.6363e-3, 1.44e-6),
    0.776: (-5.4689, 4.20e-4, 0.24056, 2.74e-3),
    0.780: (-5.4956, 7.86e-4, 0.27851, 2.97e-3),
    0.820: (-5.7456, 7.51e-4, 0.82386, 2.85e-3),
    0.860: (-5.9753, 5.53e-4, 1.5781, 3.29e-3),
    0.900: (-6.1773, 1.57e-3, 2.5848, 9.54e-3),
}


@dataclass(frozen=True)
class Reference:
    """NIST's values at one state point, in the units of the run that they are compared with."""

    reduced_density: float
    observables: dict[str, Observable]


def nist_reference(info: RunInfo) -> Reference | None:
    """The row for this run's state point and truncation, if there is one."""
    if not info.pure_fluid or info.volume is None or info.pressure is not None or info.biased:
        return None
    sigma, epsilon, cutoff = (info.pure_fluid[name] for name in ("sigma", "epsilon", "cutoff"))
    if info.truncation != "tail-corrected" or epsilon <= 0:
        return None
    state = info.temperature / epsilon, cutoff / sigma, info.particles * sigma**3 / info.volume

    for density, (energy, energy_error, pressure, pressure_error) in _ISOTHERM.items():
        listed = _TEMPERATURE, _CUTOFF, density
        if all(
            math.isclose(ours, theirs, rel_tol=_TOLERANCE) for ours, theirs in zip(state, listed, strict=True)
        ):
            per_energy, energy_unit = info.units.reported("energy")
            per_pressure, pressure_unit = info.units.reported("pressure")
            per_energy *= epsilon
            per_pressure *= epsilon / sigma**3
            return Reference(
                density,
                {
                    "energy_per_particle": Observable(
                        energy * per_energy, energy_error * per_energy, energy_unit
                    ),
                    "pressure": Observable(
                        pressure * per_pressure, pressure_error * per_pressure, pressure_unit
                    ),
                },
            )
    return None


def deviation(ours: Observable, theirs: Observable) -> float:
    """The difference in combined standard errors."""
    return (ours.mean - theirs.mean) / math.hypot(ours.error, theirs.error)

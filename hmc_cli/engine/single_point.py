"""The energy of a start configuration."""

from typing import NamedTuple

import numpy as np

from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems.periodic import PeriodicSystem
from hmc_cli.engine.systems.state import VIRIAL
from hmc_cli.parameters import Parameters


class SinglePoint(NamedTuple):
    """Totals for the box; the virial is -sum r dV/dr, between centres for molecules."""

    pair_energy: float
    tail_energy: float = 0.0
    virial: float = 0.0


def single_point(parameters: Parameters) -> SinglePoint:
    """Sites from a file are taken exactly as written, where a run would make their molecules ideal."""
    simulation = Simulation(parameters)
    model, system, state = parameters.system, simulation.system, simulation.state
    if model.periodic and model.molecules and model.positions is not None:
        assert isinstance(system, PeriodicSystem)
        state.orientations[:] = 1, 0, 0, 0
        offsets = np.concatenate([arms.ravel() for _, arms in model.molecules_as_given()])
        system.bodies.offsets[: len(offsets)] = offsets
    simulation.evaluate()
    return SinglePoint(**system.potential.energies(), virial=float(state.observed[VIRIAL]))

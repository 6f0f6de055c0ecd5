"""The energy of a start configuration."""

from typing import NamedTuple

import numpy as np

from hmc_cli.engine.fluid_system import FluidSystem
from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems import assembly
from hmc_cli.engine.systems.state import ENERGY, VIRIAL
from hmc_cli.parameters import Fluid, Parameters


class SinglePoint(NamedTuple):
    """Totals for the box; the virial is -sum r dV/dr, between centres for molecules."""

    pair_energy: float
    tail_energy: float
    virial: float


def single_point(parameters: Parameters) -> SinglePoint:
    """Sites from a file are taken exactly as written, where a run would make their molecules ideal."""
    simulation = Simulation(parameters)
    model, system, state = parameters.system, simulation.system, simulation.state
    tail = 0.0
    if isinstance(model, Fluid) and isinstance(system, FluidSystem):
        tail = system.tables.tail / model.box.prod()
        if model.molecules and model.positions is not None:
            state.orientations[:] = 1, 0, 0, 0
            arms = [arms.ravel() for _, arms in assembly.molecules_as_given(model, model.positions)]
            offsets = np.concatenate(arms)
            system.bodies.offsets[: len(offsets)] = offsets
    simulation.advance(simulation.sampler(1.0, 1), 0)
    return SinglePoint(float(state.observed[ENERGY] - tail), float(tail), float(state.observed[VIRIAL]))

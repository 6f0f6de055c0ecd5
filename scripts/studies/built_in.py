"""One of hmc's own potentials, posing as an ASE calculator. Its averages are known from ordinary runs."""

from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator

from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems.state import ENERGY, VIRIAL
from hmc_cli.model.unit_systems import ELECTRONVOLT
from hmc_cli.potentials.evaluator import TRUE
from hmc_cli.resolve.runs import resolve
from hmc_cli.spec.loading import load_spec


class Posing(Calculator):
    """Whatever a simulation computes, for its own atoms in a rectangular cell. The stress is isotropic."""

    def __init__(self, simulation: Simulation, stress: bool = False) -> None:
        super().__init__()
        self.implemented_properties = ["energy", "forces", "stress"][: 2 + stress]
        self._simulation, units = simulation, simulation.parameters.units
        self._length, self._energy = 10 * units.length, units.energy / ELECTRONVOLT

    def calculate(self, atoms: Atoms | None = None, *_: Any, **__: Any) -> None:
        super().calculate(atoms)
        assert self.atoms
        state = self._simulation.state
        state.positions[:] = self.atoms.positions.ravel() / self._length
        state.box[:] = self.atoms.cell.lengths() / self._length
        self._simulation.evaluate(TRUE)
        pressure = state.observed[VIRIAL] * self._energy / (3 * self.atoms.get_volume())
        self.results = {
            "energy": state.observed[ENERGY] * self._energy,
            "forces": state.forces.reshape(-1, 3) * self._energy / self._length,
            "stress": -pressure * np.repeat([1.0, 0.0], 3),
        }


def built_in(spec: str, stress: bool) -> Posing:
    return Posing(Simulation(resolve(load_spec(Path(spec)), None)), stress)

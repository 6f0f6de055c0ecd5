"""The measurements that the checks need, made every few moves. None changes the chain."""

import math

import numpy as np

from hmc_cli.engine.machine.jit import Array, Record, inlined, kernel
from hmc_cli.engine.machine.structs import Struct
from hmc_cli.engine.measurements.odometer import Odometer
from hmc_cli.engine.measurements.thermometer import Thermometer
from hmc_cli.engine.systems.periodic import PeriodicSystem
from hmc_cli.engine.systems.state import ENERGY, State, copy_state, scale_state, volume
from hmc_cli.engine.systems.system import System
from hmc_cli.parameters import Parameters

_STRAIN = 1e-3  # In ln V. A few dozen pairs cross the cutoff, and the curvature of U is still negligible.


class Instruments(Struct):
    """A system without a box needs none."""

    def switch_on(self, state: State, every: int, pressure_every: int) -> None:
        """Measure after each move whose count is a multiple of these."""

    @inlined
    def read(self, system: System, state: State, scratch: State, count: int, row: Record) -> None:
        pass

    def checkpoint(self) -> dict[str, Array]:
        return {}


class FluidInstruments(Instruments):
    thermometer: Thermometer
    odometer: Odometer
    temperature: float
    isobaric: bool
    strain: float
    every: int = 0
    pressure_every: int = 0

    def switch_on(self, state: State, every: int, pressure_every: int) -> None:
        self.every, self.pressure_every = every, pressure_every
        self.odometer.start(state)

    @kernel
    def read(self, system: PeriodicSystem, state: State, scratch: State, count: int, row: Record) -> None:  # type: ignore[override]
        row.field_gradient = row.field_divergence = row.turning_gradient = row.turning_divergence = np.nan
        row.displacement = row.orientation_memory = row.mechanical_pressure = np.nan
        if not self.every or count % self.every:
            return
        system.in_passing = True
        self.odometer.read(state, row)
        if self.isobaric and count % self.pressure_every == 0:
            row.mechanical_pressure = _mechanical_pressure(
                system, state, scratch, self.temperature, self.strain
            )
        copy_state(state, scratch)
        self.thermometer.read(system, scratch, row)  # Last, so that its field stays in `scratch`.
        system.in_passing = False

    def checkpoint(self) -> dict[str, Array]:
        return {"origins": self.odometer.origins, "first_orientations": self.odometer.first_orientations}


def strain_for(parameters: Parameters) -> float:
    """A bias may be as stiff as the whole sample, so under one the strain must shrink with its size."""
    return min(_STRAIN, 0.25 / parameters.system.particles) if parameters.windows else _STRAIN


def instruments_for(parameters: Parameters) -> Instruments:
    model, temperature = parameters.system, parameters.temperature
    if not model.periodic:
        return Instruments()
    isobaric = parameters.pressure is not None
    return FluidInstruments(
        Thermometer.of(model, temperature), Odometer.of(model), temperature, isobaric, strain_for(parameters)
    )


@inlined
def _mechanical_pressure(
    system: PeriodicSystem, state: State, scratch: State, temperature: float, strain: float
) -> float:
    """P = N k T / V - dU/dV. Unlike a virial, a difference of U takes in the impulse at the cutoff."""
    rise = 0.0
    for sign in (1.0, -1.0):
        factor = math.exp(sign * strain / 3)
        scale_state(state, scratch, (factor, factor, factor))
        system.measure(scratch)
        rise += sign * scratch.observed[ENERGY]
    return (len(state.positions) // 3 * temperature - rise / (2 * strain)) / volume(state)

"""The measurements that the checks need, made every few moves. None changes the chain."""

import math

import numpy as np

from hmc_cli.engine.measurements.compass import Compass
from hmc_cli.engine.measurements.contacts import Contacts
from hmc_cli.engine.measurements.odometer import Odometer
from hmc_cli.engine.measurements.thermometer import Thermometer
from hmc_cli.engine.systems.periodic import PeriodicSystem
from hmc_cli.engine.systems.state import ENERGY, State, copy_state, scale_state, volume
from hmc_cli.engine.systems.system import System
from hmc_cli.machine.jit import Array, Record, compact, inlined
from hmc_cli.machine.structs import Struct
from hmc_cli.model.jumps import strain_for
from hmc_cli.model.parameters import Parameters
from hmc_cli.neighbours.close_pairs import ClosePairs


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
    pairs: ClosePairs
    thermometer: Thermometer
    contacts: Contacts
    odometer: Odometer
    compass: Compass
    temperature: float
    pressure: float  # NaN at constant volume.
    strain: float
    every: int = 0
    pressure_every: int = 0

    def switch_on(self, state: State, every: int, pressure_every: int) -> None:
        self.every, self.pressure_every = every, pressure_every
        self.odometer.start(state)
        self.compass.start(state)

    @compact
    def read(self, system: PeriodicSystem, state: State, scratch: State, count: int, row: Record) -> None:  # type: ignore[override]
        row.field_gradient = row.field_divergence = row.turning_gradient = row.turning_divergence = np.nan
        row.displacement = row.orientation_memory = row.exchange_time = row.exchange_pair = np.nan
        row.mechanical_pressure = row.extrapolated = np.nan
        if not self.every or count % self.every:
            return
        system.probing = True
        self.odometer.read(state, row)
        self.compass.read(state, row)
        if not math.isnan(self.pressure) and count % self.pressure_every == 0:
            row.mechanical_pressure = self._mechanical_pressure(system, state, scratch)

        # Last, so that the thermometer's field stays in `scratch`.
        copy_state(state, scratch)
        sites = self.thermometer.begin(system, scratch)
        row.extrapolated = system.potential.extrapolated()
        self.contacts.read(sites, count, row)
        self.pairs.begin(sites.positions, sites.box, self.thermometer.reach)
        while self.pairs.next_batch():
            self.thermometer.add(self.pairs, sites)
            self.contacts.follow(self.pairs, count)
        self.thermometer.read(system, scratch, row)
        system.probing = False

    @inlined
    def _mechanical_pressure(self, system: PeriodicSystem, state: State, scratch: State) -> float:
        """P = N k T / V - dU/dV. Unlike a virial, a difference of U takes in the impulse at the cutoff.

        With x the exponent of a volume move, each side counts as 2 tanh(x / 2) in place of x. The mean is
        then exactly the ensemble's pressure, whatever the strain and however large a jump in U.
        """
        particles, rise = len(state.positions) // 3, 0.0
        for strain in (self.strain, -self.strain):
            factor = math.exp(strain / 3)
            scale_state(state, scratch, (factor, factor, factor))
            system.measure(scratch)
            enthalpy = scratch.observed[ENERGY] - state.observed[ENERGY]
            enthalpy += self.pressure * (volume(scratch) - volume(state))
            rise += math.tanh((enthalpy / self.temperature - particles * strain) / 2) / strain
        return self.pressure - self.temperature * rise / volume(state)

    def checkpoint(self) -> dict[str, Array]:
        return self.odometer.checkpoint() | self.compass.checkpoint() | self.contacts.checkpoint()


def instruments_for(parameters: Parameters) -> Instruments:
    model, temperature = parameters.system, parameters.temperature
    if not model.periodic:
        return Instruments()
    return FluidInstruments(
        pairs=ClosePairs.of(model.sites, model.cell),
        thermometer=Thermometer.of(model, temperature),
        contacts=Contacts.of(model, temperature),
        odometer=Odometer.of(model),
        compass=Compass.of(model),
        temperature=temperature,
        pressure=math.nan if parameters.pressure is None else parameters.pressure,
        strain=strain_for(parameters),
    )

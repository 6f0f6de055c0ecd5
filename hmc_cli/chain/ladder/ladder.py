"""All that a chain has for a free energy: more stages, and more columns for each of its moves."""

import numpy as np

from hmc_cli.chain.ladder import symptoms
from hmc_cli.chain.ladder.climber import Climber
from hmc_cli.chain.ladder.rungs import LayRungs
from hmc_cli.chain.ladder.survey import FindCell, FreeEdges
from hmc_cli.chain.settings import Settings
from hmc_cli.engine.measurements.instruments import FluidInstruments
from hmc_cli.engine.systems.state import State
from hmc_cli.machine.jit import Array
from hmc_cli.model.free_energy import REFERENCE, STAY, Survey
from hmc_cli.model.records import ladder_columns
from hmc_cli.potentials.reference.evaluator import Springs

_MOVES_A_LOOK = 20  # At the symptoms of the chain's own configuration.


class Ladder:
    def __init__(self, settings: Settings, threads: int, cpus: int | None) -> None:
        self._simulation, self._columns = settings.simulation, ladder_columns(settings.parameters)
        self.climber, self.finding = Climber(settings, threads, cpus), FindCell(settings)
        self.trial = FreeEdges(settings, self.finding, self.climber)
        self.laying = LayRungs(settings, self.finding, self.climber)

    def prepare(self) -> None:
        """At a fixed volume, G needs the pressure with its impulse at the cutoff, and so has it read."""
        instruments = self._simulation.instruments
        assert isinstance(instruments, FluidInstruments)
        if self._simulation.parameters.pressure is None:
            instruments.pressure = Survey(*self.laying.survey).pressure

    def moves_until_next(self, done: int) -> int:
        return _MOVES_A_LOOK - done % _MOVES_A_LOOK

    def columns(self, moves: int, done: int) -> dict[str, Array]:
        """For the chain's latest `moves`, which end with number `done`."""
        found = {column.name: np.full((moves, *column.shape), np.nan) for column in self._columns}
        climber, sampled = (
            self.climber,
            [found[f"ladder/{name}"] for name in ("coupling", "energy", "reference")],
        )
        for place in np.ndindex(sampled[0].shape):
            for column, value in zip(sampled, climber.sample(), strict=True):
                column[place] = value
            if climber.samples % STAY == 0 and sampled[0][place] >= REFERENCE:
                for name, value in self._symptoms(climber.simulation.state).items():
                    found[f"ladder/{name}"][place[0]] = value
        if moves and done % _MOVES_A_LOOK == 0:
            for name, value in self._symptoms(self._simulation.state).items():
                found[f"phase/{name}"][-1] = value
        return found

    def _symptoms(self, state: State) -> dict[str, float]:
        if isinstance(springs := self.climber.reference, Springs):
            distance = Survey(*self.laying.survey).site_distance
            return symptoms.of_a_crystal(state, springs.sites, distance, self.finding.start)
        return symptoms.of_a_fluid(state)

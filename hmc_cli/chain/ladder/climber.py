"""The configuration on the ladder. It has a fixed cell and its own random numbers."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from hmc_cli.chain.guides import guide_for
from hmc_cli.chain.settings import Settings
from hmc_cli.chain.stored import Stored
from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems.state import ENERGY
from hmc_cli.machine.jit import Array
from hmc_cli.model.free_energy import MODEL, STAY, weights_at
from hmc_cli.model.order import Measure
from hmc_cli.model.parameters import Momenta, Parameters, Trajectory
from hmc_cli.potentials.reference.term import Reference
from hmc_cli.potentials.weighted_sum import Weighted

_SETTLING_MOVES, _MOVES_A_SAMPLE = 4, 2  # The first are made on reaching a rung.
_JITTER = 0.2  # Springs all have one period, which no trajectory may keep to.
_PREFIX = "climber_"


def _on_the_path(parameters: Parameters) -> Parameters:
    fluid, temperature = parameters.system, parameters.temperature
    assert fluid.periodic and parameters.free_energy
    reference = Reference(springs=parameters.free_energy.phase == "crystal")
    terms = *(replace(term, adjustable=True) for term in fluid.terms), reference
    return Parameters(
        system=replace(fluid, terms=terms),
        temperature=temperature,
        momenta=Momenta(temperature, temperature),
        trajectory=Trajectory("auto", "auto", "isokinetic-bcss3", _JITTER, "auto", "auto", corrected=True),
        seed=parameters.seed + 2**63,
        warmup=0,
        units=parameters.units,
        measure=Measure(),
    )


class Climber(Stored):
    keys: ClassVar = {
        name: f"ladder_{name}" for name in ("rungs", "couplings", "time_steps", "steps", "samples")
    }

    def __init__(self, settings: Settings, threads: int, cpus: int | None) -> None:
        self._settings = settings
        self.simulation = Simulation(_on_the_path(settings.parameters), threads, cpus)
        *self._model, self._reference = (
            term for term in self.simulation.system.terms.values() if isinstance(term, Weighted)
        )
        self.reference = self._reference.term
        self._scratch = self.simulation.state.copy()
        # From the model down. A path's length in standard deviations grows as the root of N.
        room = 50 + round(20 * math.sqrt(settings.parameters.system.particles))
        self.couplings, self.time_steps, self.steps = np.full(room, MODEL), np.zeros(room), np.ones(room, int)
        self.rungs = 0
        self.samples = 0

    def set_out(self, box: Array) -> None:
        """From the chain's configuration in this box, and with whatever its terms have fitted."""
        source, state = self._settings.simulation, self.simulation.state
        fractions = source.state.cell.fractions(source.state.positions.reshape(-1, 3))
        state.box[:] = box
        state.positions[:] = state.cell.positions(fractions).ravel()
        for theirs, ours in zip(source.system.terms.values(), self._model, strict=True):
            for name, array in ours.term.checkpoint().items():
                array[...] = theirs.checkpoint()[name]
        self._weigh(1.0, 0.0)
        self.simulation.forget()
        self._set_guide()

    def _set_guide(self) -> None:
        settings, simulation = self._settings, self.simulation
        time_step = 3 * settings.time_step / settings.splitting.stages
        guide = guide_for(simulation.parameters, time_step, settings.guide_fraction, simulation.lightest_mass)
        simulation.system.set_guide(guide)

    def _weigh(self, model: float, reference: float) -> None:
        for term in self._model:
            term.weight[0] = model
        self._reference.weight[0] = reference

    def step_to(self, rung: int) -> None:
        self._weigh(*weights_at(self.couplings[rung]))
        self.simulation.refresh_forces()

    def move(self, rung: int, moves: int) -> Array:
        return self.simulation.advance(
            self.simulation.sampler(self.time_steps[rung], self.steps[rung]), moves
        )

    def energies(self, rung: int) -> tuple[float, float]:
        """The model's, which is NaN where it does not exist, and the reference's."""
        self._scratch.become(self.simulation.state)
        self._weigh(1.0, 0.0)
        self.simulation.probe(self._scratch)
        self._weigh(*weights_at(self.couplings[rung]))
        return float(self._scratch.observed[ENERGY]), self.reference.energies()["reference_energy"]

    def sample(self) -> tuple[float, float, float]:
        """The coupling and the two energies. It goes up from the reference, down again, and so on."""
        sweep, place = divmod(self.samples // STAY, self.rungs)
        rung = place if sweep % 2 else self.rungs - 1 - place
        if arriving := self.samples % STAY == 0:
            self.step_to(rung)
        self.move(rung, _MOVES_A_SAMPLE + _SETTLING_MOVES * arriving)
        self.samples += 1
        return float(self.couplings[rung]), *self.energies(rung)

    def checkpoint(self) -> dict[str, Array]:
        own = {_PREFIX + name: array for name, array in self.simulation.snapshot().items()}
        return super().checkpoint() | own

    def restore(self, checkpoint: Mapping[str, Array]) -> None:
        super().restore(checkpoint)
        names = [name for name in checkpoint if name.startswith(_PREFIX)]
        self.simulation.restore({name.removeprefix(_PREFIX): checkpoint[name] for name in names})
        self._set_guide()

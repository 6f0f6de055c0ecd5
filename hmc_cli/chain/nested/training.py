"""Trains the guide while the warm-up runs on it: the calculator is asked now and then, and the fit renewed.

The samples come from wherever the warm-up goes, under any bias, so they are like those of production.
"""

import math
from functools import partial
from typing import ClassVar

import numpy as np

from hmc_cli.chain.nested.fit import Samples, fit
from hmc_cli.chain.stored import Stored
from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems.state import ENERGY
from hmc_cli.machine.jit import Array
from hmc_cli.potentials.fitted.evaluator import FittedGuide

_RATTLES = 0.01, 0.02, 0.03  # In cores. The first samples are the start, shaken by so much.
_KEPT_ATOMS, _FEWEST_KEPT, _MOST_KEPT = 8000, 24, 100  # Over the samples that are kept, and their number.
_SAMPLES_A_GAP = 4  # After so many, the gap between two grows by a move. 2,000 moves then give 125.
_VIRIAL_EVERY = 16  # Samples, for a calculator that has no stress.
# Any fit but the last only has to keep the chain in sensible places, and takes fewer samples.
_INTERIM_ATOMS, _FEWEST_INTERIM = 1500, 16
_GROWTH = 1.5  # Of the number of samples, from one fit to the next.
_FORGOTTEN = 0.25  # The earliest share of the samples, which a poor guide made.
# The neighbours that the triplets may reach. Covalent bonds want few, and ions many. The fit chooses once.
_NEIGHBOURS, _SAMPLES_TO_CHOOSE = (14.0, 20.0, 30.0), 20
_HOLE, _HOLE_EACH = 10.0, 0.25  # In k T, and so many more for each atom: an energy that was far underrated.


class Training(Stored):
    keys: ClassVar = {
        name: f"training_{name}"
        for name in (
            *("count", "fitted", "next_move", "neighbours", "positions", "boxes", "forces", "totals"),
            *("sound_positions", "sound_images", "sound_box"),
        )
    }

    def __init__(self, simulation: Simulation, guide: FittedGuide) -> None:
        self._simulation, self._guide, state = simulation, guide, simulation.state
        fluid, self._temperature = simulation.parameters.system, simulation.parameters.temperature
        assert fluid.periodic
        self._fluid = fluid
        self.count = self.fitted = 0  # Samples so far, and at the last fit.
        self.next_move, self.neighbours = 0, _NEIGHBOURS[1]
        # The latest samples, in a ring.
        kept = int(np.clip(_KEPT_ATOMS // fluid.sites, _FEWEST_KEPT, _MOST_KEPT))
        self.positions, self.forces = np.zeros((2, kept, len(state.positions)), np.float32)
        self.boxes, self.totals = np.zeros((kept, *state.box.shape)), np.zeros((kept, 2))
        # The last configuration that the calculator had nothing against.
        self.sound_positions, self.sound_images = np.zeros_like(state.positions), np.zeros_like(state.images)
        self.sound_box = np.zeros_like(state.box)

    def keep_up(self, moves: int) -> int:
        """After so many moves of the warm-up. Returns how many more it may make."""
        if not self.count:
            self._begin()
            self.next_move = moves + 1
        elif moves >= self.next_move:
            self._sample_chain()
            self.next_move = moves + 1 + self.count // _SAMPLES_A_GAP
        return self.next_move - moves

    def finish(self) -> None:
        """Make the last fit, and leave the chain in a configuration that the calculator allows."""
        if self.count:
            self._sample_chain()
        else:
            self._begin()
        self._refit(last=True)

    def _begin(self) -> None:
        """A perfect crystal has no forces to learn from, and soft spheres would destroy it."""
        state, core = self._simulation.state, self._fluid.core_sizes.min()
        for size in _RATTLES:
            self._sample(state.positions + self._simulation.rng.normal(0, size * core, len(state.positions)))
        if not self.count:
            raise self._guide.calls.no_finite_energy("the start")
        self._mark_sound()
        self._refit()

    def _sample_chain(self) -> None:
        state = self._simulation.state
        self._simulation.evaluate()
        excess = (self._sample(state.positions) - state.observed[ENERGY]) / self._temperature
        if excess < _HOLE + _HOLE_EACH * self._fluid.sites:
            self._mark_sound()
            if self.count < _GROWTH * self.fitted:
                return
        else:  # The chain fell into a hole of the guide, which the new sample fills.
            state.positions[:], state.images[:] = self.sound_positions, self.sound_images
            state.box[:] = self.sound_box
        self._refit()

    def _mark_sound(self) -> None:
        state = self._simulation.state
        self.sound_positions[:], self.sound_images[:] = state.positions, state.images
        self.sound_box[:] = state.box

    def _sample(self, positions: Array) -> float:
        cell, with_virial = self._simulation.state.cell, self.count < 2 or self.count % _VIRIAL_EVERY == 0
        energy, virial, forces = self._guide.calls(positions, cell, with_virial)
        if math.isfinite(energy):
            slot, self.count = self.count % len(self.totals), self.count + 1
            self.positions[slot], self.boxes[slot] = positions, cell.box
            self.forces[slot], self.totals[slot] = forces, (energy, virial)
        return energy

    def _samples(self, most: int) -> Samples:
        """Evenly spread, and with the latest."""
        forgotten = int(_FORGOTTEN * self.count) if self.count > 4 * len(_RATTLES) else 0
        first = max(forgotten, self.count - len(self.totals))
        numbers = np.linspace(first, self.count - 1, min(most, self.count - first)).round().astype(int)
        slots = numbers % len(self.totals)
        answers = np.column_stack([self.forces[slots], self.totals[slots]])
        return Samples(self.positions[slots].astype(float), self.boxes[slots], answers)

    def _refit(self, last: bool = False) -> None:
        samples = len(self.totals) if last else max(_INTERIM_ATOMS // self._fluid.sites, _FEWEST_INTERIM)
        fit_with = partial(fit, self._guide, self._fluid, self._temperature, self._samples(samples))
        if self.fitted < _SAMPLES_TO_CHOOSE <= self.count:
            self.neighbours = min(_NEIGHBOURS, key=fit_with)
        fit_with(self.neighbours)
        self.fitted = self.count
        self._simulation.forget()

"""The end of a warm-up on a fitted guide: it is frozen, and the stretch between two calls gets its length."""

import math
from typing import ClassVar

import numpy as np

from hmc_cli.chain.nested.move import NestedMove
from hmc_cli.chain.nested.training import Training
from hmc_cli.chain.settings import Settings, falling_gain
from hmc_cli.chain.stage import ChainFailure, Stage, acceptance_estimate
from hmc_cli.engine.moves.loop import ROW
from hmc_cli.machine.jit import Array

_SURVEY = 600  # Moves of the guide alone, which show how soon it forgets.
_MEMORIES = 3  # A stretch of so many ends in an independent configuration, so a longer one saves no calls.
_SHORTEST, _LONGEST = 4, 200  # Of that stretch, in moves.
_LEAST_ACCEPTANCE = 0.35  # Below it, a shorter stretch gains more than it loses.
_POOR_ACCEPTANCE, _POOR_SAVING = 0.2, 5.0
_BLOWN_UP = 50.0  # In k T. One such proposal must not be taken for the usual misfit.


class Freeze(Stage):
    """Its moves are not counted."""

    keys: ClassVar = {"longest": "nested_longest"}
    trains_guide: ClassVar = False

    def __init__(self, settings: Settings, training: Training, move: NestedMove) -> None:
        super().__init__(settings, 0)
        self._training, self._move = training, move
        self.longest = 0.0  # The longest stretch that is of use.

    @property
    def finished(self) -> bool:
        return self.longest > 0

    def advance(self, most: int) -> Array:
        orders = np.empty((min(_SURVEY, self.parameters.warmup), len(self.simulation.state.order)))
        memory = 1.0
        if len(orders):
            rows = self.run(self.settings.apply(), len(orders), orders=orders)
            biased = [n for n, each in enumerate(self.parameters.order) if each in self.parameters.biased]
            memory = max(map(_inefficiency, (rows["potential_energy"], rows["volume"], *orders.T[biased])))
        self._training.finish()
        self._move.begin()
        self.longest = self._move.length = float(np.clip(_MEMORIES * memory, _SHORTEST, _LONGEST))
        return np.zeros(0, ROW)


class Calibrate(Stage):
    """The run's own moves, with a stretch that shrinks until enough of them are accepted."""

    keys: ClassVar = {"sums": "nested_sums"}
    trains_guide: ClassVar = False

    def __init__(self, settings: Settings, length: int, freeze: Freeze, move: NestedMove) -> None:
        super().__init__(settings, length)
        self._freeze, self._move = freeze, move
        self.sums = np.zeros(4)  # Over the later proposals: 1, the acceptance, the correction and its square.

    def advance(self, most: int) -> Array:
        move, before = self._move, self._move.correction
        rows = move.make(self.settings.apply())
        if not len(rows):
            raise ChainFailure(self.simulation.box_failure())
        work = float(rows["exponent"][0])
        acceptance = acceptance_estimate(work)
        move.length *= math.exp(falling_gain(self.moves) * (acceptance - _LEAST_ACCEPTANCE))
        move.length = float(np.clip(move.length, 1 / self.settings.steps, self._freeze.longest))
        if self.moves >= self.length // 4:
            correction = before + min(work, _BLOWN_UP)
            self.sums += 1, acceptance, correction, correction**2
        return rows

    @property
    def misfit(self) -> float:
        """The spread of U - U_guide in k T, over configurations that the guide was not fitted to."""
        count, _, total, squares = self.sums
        return math.sqrt(max(squares - total**2 / count, 0.0) / (count - 1)) if count > 1 else 0.0

    @property
    def _acceptance(self) -> float:
        return float(self.sums[1] / self.sums[0])

    @property
    def _saving(self) -> float:
        """The force evaluations that one call gets accepted."""
        return self._acceptance * self._move.moves * self._move.steps * self.settings.splitting.stages

    def notes(self) -> list[str]:
        if not self.misfit:
            return []
        return [
            f"the guide follows the calculator to {self.misfit:.2f} kT, so {self._acceptance:.0%} of the "
            f"moves are accepted, and one call does the work of {self._saving:,.0f} force evaluations"
        ]

    def warnings(self) -> list[str]:
        if not self.misfit or (self._acceptance > _POOR_ACCEPTANCE and self._saving > _POOR_SAVING):
            return []
        return [
            "the guide is too poor to save much, though the sample is still exact; use fewer atoms, since "
            'the misfit grows as the root of their number, raise run.warmup, or set system.guide = "exact"'
        ]


def _inefficiency(values: Array) -> float:
    """The moves for each independent sample, from the autocorrelation up to its first zero."""
    if not np.ptp(values):
        return 1.0
    offsets = values - values.mean()
    correlation = np.correlate(offsets, offsets, "full")[len(values) - 1 :] / (offsets @ offsets)
    return float(2 * correlation[: np.argmax(correlation < 0)].sum() - 1)

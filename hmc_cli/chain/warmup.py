"""From the start configuration to equilibrium, as a list of stages."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from hmc_cli.chain.dynamics import Dynamics, Melt, Settle
from hmc_cli.chain.learning import Learn
from hmc_cli.chain.relaxation import relax
from hmc_cli.chain.settings import Settings
from hmc_cli.chain.stage import Stage
from hmc_cli.chain.steering import Steer
from hmc_cli.chain.stored import Stored
from hmc_cli.chain.tuning import Tune
from hmc_cli.engine.moves.loop import ROW
from hmc_cli.machine.jit import Array

if TYPE_CHECKING:
    from hmc_cli.chain.ladder.ladder import Ladder
    from hmc_cli.chain.nested.nesting import Nesting

# Each of these stages takes its share of `run.warmup`, up to the moves beyond which it gains nothing. A
# checkpoint finds its stage by counting, so no length may change.
_MOST_MELTING, _MOST_SETTLING, _MOST_TUNING = 100, 300, 1200
_TUNING_UNIT = 24  # Tuning lasts a multiple of this.
_MOST_ROWS = 100_000  # At a time, which bounds the memory.


def stages_for(settings: Settings, dynamics: Dynamics, reserved: int) -> list[Stage]:
    """`reserved` moves are left for later stages."""
    parameters, total = settings.parameters, settings.parameters.warmup
    melting = min(total // 10, _MOST_MELTING) if parameters.system.needs_melting else 0
    settling = min(total // 5, _MOST_SETTLING)
    tuning = min(total // (4 if parameters.windows else 2), _MOST_TUNING)
    steering = (total - melting - settling - tuning) * 2 // 3 if parameters.windows else 0
    tuning -= tuning % _TUNING_UNIT
    if not (settings.left_to_tune or settings.corrections or parameters.pressure is not None):
        tuning = 0
    tuner = Tune(settings, tuning, earlier_moves=settling + steering)
    stages = [
        Relax(settings),
        Melt(settings, melting, dynamics),
        Settle(settings, settling, dynamics),
        Steer(settings, steering, earlier_moves=settling),
        tuner,
        Equilibrate(settings, total - melting - settling - steering - tuning - reserved),
    ]
    return [*stages, Learn(settings, tuner)] if parameters.ranges else stages


class Relax(Stage):
    """Removes overlaps before the first move, and makes none itself."""

    trains_guide: ClassVar = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, 0)
        self._relaxed = self.parameters.warmup == 0  # With no warm-up, a run starts exactly where it is told.

    @property
    def finished(self) -> bool:
        return self._relaxed

    def advance(self, most: int) -> Array:
        relax(self.simulation)
        self._relaxed = True
        return np.zeros(0, ROW)

    def resume(self, checkpoint: Mapping[str, Array], moves: int) -> None:
        self._relaxed |= moves > 0


class Equilibrate(Stage):
    """The run's own moves."""

    def advance(self, most: int) -> Array:
        if self.moves == 0:
            self.simulation.forget()
        moves = min(most, self.length - self.moves, _MOST_ROWS)
        return self.run(self.settings.apply(), moves, first_move=self.moves)


class Warmup:
    def __init__(
        self, settings: Settings, nesting: "Nesting | None" = None, ladder: "Ladder | None" = None
    ) -> None:
        dynamics, self._training = Dynamics(settings.safe_step), nesting.training if nesting else None
        self.stages = stages_for(settings, dynamics, nesting.calibration.length if nesting else 0)
        if ladder:
            self.stages.append(ladder.finding)
        if nesting:
            self.stages += nesting.stages
        if ladder:  # These need the guide as it is frozen.
            self.stages += ladder.trial, ladder.laying
        self.learning = next((stage for stage in self.stages if isinstance(stage, Learn)), None)
        self._shared: list[Stored] = [settings, dynamics]
        if settings.corrections:
            self._shared.append(settings.corrections)
        if nesting:
            self._shared += nesting.training, nesting.move
        if ladder:
            self._shared.append(ladder.climber)

    @property
    def moves(self) -> int:
        return sum(stage.moves for stage in self.stages)

    @property
    def finished(self) -> bool:
        return all(stage.finished for stage in self.stages)

    def advance(self, moves: int) -> Array:
        """Make up to `moves` moves, and return whether each was accepted."""
        accepted = [np.zeros(0, bool)]
        for stage in self.stages:
            while moves > 0 and not stage.finished:
                most = moves
                if self._training and stage.trains_guide:
                    most = min(moves, self._training.keep_up(self.moves))
                rows = stage.advance(most)
                stage.moves += len(rows)
                moves -= len(rows)
                accepted.append(rows["accepted"].copy())
        return np.concatenate(accepted)

    def checkpoint(self) -> dict[str, Array]:
        arrays = {"warmup_done": np.array([self.moves], float)}
        for each in (*self._shared, *self.stages):
            arrays |= each.checkpoint()
        return arrays

    def restore(self, checkpoint: Mapping[str, Array]) -> None:
        for each in self._shared:
            each.restore(checkpoint)
        moves = int(checkpoint["warmup_done"][0])
        for stage in self.stages:
            stage.resume(checkpoint, moves)
            moves -= stage.moves

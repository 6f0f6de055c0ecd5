"""What every stage of the warm-up has in common."""

import math
from collections.abc import Mapping
from typing import ClassVar

from hmc_cli.chain.settings import Settings
from hmc_cli.chain.stored import Stored
from hmc_cli.engine.moves.move import Sampler
from hmc_cli.engine.simulation import UNRECORDED
from hmc_cli.machine.jit import Array


class ChainFailure(Exception):
    """The chain cannot go on. Its argument names the reason."""


class Stage(Stored):
    """Its next move depends only on `moves` and on what is stored, so it can stop and resume anywhere.

    A stage that takes as long as it needs overrides `finished`, and lists `moves` among its `keys`.
    """

    trains_guide: ClassVar[bool] = True  # A fitted guide learns from where this stage goes.

    def __init__(self, settings: Settings, length: int) -> None:
        self.settings, self.simulation, self.parameters = settings, settings.simulation, settings.parameters
        self.length = length
        self.moves = 0  # Made so far. The warm-up counts them.

    @property
    def finished(self) -> bool:
        return self.moves >= self.length

    def advance(self, most: int) -> Array:
        """Make at most so many moves, and return their rows. Most stages make one, and learn from it."""
        raise NotImplementedError

    def resume(self, checkpoint: Mapping[str, Array], moves: int) -> None:
        """`moves` have been made since the stages before this one finished."""
        self.moves = min(moves, self.length)
        self.restore(checkpoint)

    def notes(self) -> list[str]:
        """What to tell the user once the warm-up has ended."""
        return []

    def warnings(self) -> list[str]:
        return []

    def run(self, sampler: Sampler, moves: int = 1, first_move: int = 0, orders: Array = UNRECORDED) -> Array:
        rows = self.simulation.advance(sampler, moves, first_move, orders)
        if len(rows) < moves:
            raise ChainFailure(self.simulation.box_failure())
        return rows


def acceptance_estimate(exponent: float) -> float:
    """2 / (1 + exp|x|), whose equilibrium mean is the acceptance rate, with far less noise than a count."""
    return 0.0 if math.isnan(exponent) else 1 - math.tanh(abs(exponent) / 2)

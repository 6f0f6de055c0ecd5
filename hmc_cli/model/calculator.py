"""An ASE calculator as plain data: how to make it, and how a run uses it."""

import math
from dataclasses import dataclass
from typing import Any

from hmc_cli.model.cell import Floats
from hmc_cli.user_code import Code

KEY = "system.calculator"
NOTICEABLE_NOISE = 0.2  # In k T.
LESS_NOISE = "converge it more tightly, or let it work in float64"


@dataclass(frozen=True, eq=False)
class Recipe:
    """A model that has one works in angstroms, electronvolts and atomic mass units, as ASE does."""

    name: str  # As typed: "module:maker" or "file.py:maker".
    arguments: dict[str, Any]
    fitted: bool  # Proposals follow a fitted guide, and not the calculator's own forces.
    symbols: tuple[str, ...]  # The element of each species.
    code: Code | None = None

    @property
    def maker(self) -> str:
        return self.name.rpartition(":")[2]


def noise_from(deviations: Floats) -> float:
    """The scatter of one call's energy, from the number, sum and sum of squares of the controls' deviations.

    The call that they deviate from is one more sample, of zero.
    """
    count, total, squares = deviations
    return math.sqrt(max(squares - total**2 / (count + 1), 0.0) / max(count, 1))

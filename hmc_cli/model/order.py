"""What a run is asked to follow, bias and measure, in reduced units."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hmc_cli.model.geometry import Floats
from hmc_cli.model.stored_keys import added_later
from hmc_cli.user_code import Code

OrderKind = Literal["density", "energy", "position", "steinhardt", "largest-cluster", "python"]
Criterion = Literal["solid-bonds", "chill+", "averaged"]
Join = Literal["distance", "bonds"]

DIMENSIONS: dict[str, Literal["density", "energy", "length"]] = {
    "density": "density",
    "energy": "energy",
    "position": "length",
}


@dataclass(frozen=True)
class Window:
    """The bias W = k T (x - centre)^2 / (2 width^2)."""

    centre: float
    width: float

    def energy(self, x: Floats) -> Floats:
        """In k T."""
        return 0.5 * np.square((x - self.centre) / self.width)


class Range(NamedTuple):
    """The run learns a bias under which it walks all of this."""

    low: float
    high: float


@dataclass(frozen=True)
class OrderParameter:
    """Each kind uses only some of the fields."""

    name: str
    kind: OrderKind
    window: Window | None = None
    species: tuple[int, ...] = ()  # Whose sites it looks at; with none, the particles' centres.
    degree: int = 0
    cutoff: float = 0.0
    threshold: float = 0.0
    bonds: int = 0
    join: Join = "distance"
    criterion: Criterion = "solid-bonds"
    function: str = ""  # As in the spec: "file.py:name".
    code: Code | None = None  # That file and its helpers.
    range: Range | None = added_later(None)

    @property
    def dimension(self) -> Literal["none", "density", "energy", "length"]:
        return DIMENSIONS.get(self.kind, "none")


@dataclass(frozen=True)
class Measure:
    every: int = 10
    pair_range: float = 0.0  # Of g(r); zero for none.
    insertions: int = 0

"""The systems that are timed, in reduced units, and configurations of them that every program starts from."""

import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hmc_cli.model.parameters import Floats, Integers
from hmc_cli.potentials.pair.fluid import Truncation

STEPS_PER_MOVE = 10


@dataclass(frozen=True)
class Pair:
    sigma: float
    epsilon: float
    cutoff: float


@dataclass(frozen=True)
class System:
    """A Lennard-Jones model at one state point. A particle is an atom, or a molecule of this `shape`."""

    name: str
    density: float
    temperature: float
    time_step: float
    truncation: Truncation
    pairs: dict[tuple[int, int], Pair]  # By the indices of the two species, lower first.
    fractions: tuple[float, ...] = (1.0,)
    site_mass: float = 1.0
    shape: tuple[tuple[float, float, float], ...] = ()


# The paper's state point; the step is its 30 fs for argon.
LIQUID = System("liquid", 0.82, 0.9, 0.013912, "tail-corrected", {(0, 0): Pair(1.0, 1.0, 3.0)})
VAPOUR = replace(LIQUID, name="vapour", density=0.005)

KOB_ANDERSEN = System(
    "Kob-Andersen",
    density=1.2,
    temperature=2.0,
    time_step=0.004,
    truncation="shifted",
    pairs={(0, 0): Pair(1.0, 1.0, 2.5), (0, 1): Pair(0.8, 1.5, 2.0), (1, 1): Pair(0.88, 0.5, 2.2)},
    fractions=(0.8, 0.2),
)
COLD_MIXTURE = replace(KOB_ANDERSEN, name="cold Kob-Andersen", temperature=0.6, time_step=0.005)

# Lewis and Wahnstrom's model: two bonds of one sigma at 75 degrees.
_APEX = math.radians(75.0)
ORTHOTERPHENYL = System(
    "orthoterphenyl",
    density=0.32655,
    temperature=1.0,
    time_step=0.005,
    truncation="force-shifted",
    pairs={(0, 0): Pair(1.0, 1.0, 2.612)},
    site_mass=1 / 3,
    shape=((1.0, 0.0, 0.0), (0.0, 0.0, 0.0), (math.cos(_APEX), math.sin(_APEX), 0.0)),
)


@dataclass(frozen=True, eq=False)
class Configuration:
    """Site positions, unwrapped so that molecules stay whole, and a folder for the programs' input files."""

    system: System
    box: Floats
    positions: Floats
    species: Integers
    folder: Path
    pair_energy: float = math.nan  # These two are as `hmc energy` gives them.
    tail_energy: float = math.nan

    @property
    def sites_per_particle(self) -> int:
        return len(self.system.shape) or 1

    @property
    def particles(self) -> int:
        return len(self.positions) // self.sites_per_particle

    def wrapped(self) -> tuple[Floats, Integers]:
        """Positions inside the box, and how many box lengths were taken off each."""
        images = np.floor(self.positions / self.box)
        return self.positions - images * self.box, images.astype(np.int64)

    def tiled(self, copies: int, folder: Path) -> "Configuration":
        """`copies` periodic images along each axis: a larger box of the same equilibrated fluid."""
        shifts = np.array(list(itertools.product(range(copies), repeat=3))) * self.box
        return Configuration(
            self.system,
            self.box * copies,
            (shifts[:, None] + self.positions).reshape(-1, 3),
            np.tile(self.species, len(shifts)),
            folder,
            self.pair_energy * len(shifts),
            self.tail_energy * len(shifts),
        )

"""The errors that a run is to reach, and those that it has. All are in the units of the JSON."""

from dataclasses import dataclass

PROFILE = "profile"
FREE_ENERGY = "free_energy"
CHEMICAL_POTENTIAL = "excess_chemical_potential"


@dataclass(frozen=True)
class Target:
    error: float
    unit: str


@dataclass(frozen=True)
class Finding:
    """What the analysis says about the quantity of one target."""

    error: float | None = None  # None while the moves cannot give one.
    effective_samples: float | None = None  # None where the verdict alone vouches for the error.
    doubt: str = ""  # Why the verdict is inconclusive, or the error unreliable.
    violation: str = ""  # Why the verdict is violated.
    dead_end: bool = False  # No further moves can lift the doubt.


@dataclass(frozen=True)
class Look:
    """An analysis of a run's first `moves`, with a finding for each key of `run.until`."""

    moves: int
    findings: dict[str, Finding]
    fixed: bool = False  # The user chose this length, and the data did not.


@dataclass(frozen=True)
class Until:
    """What a run keeps of `run.until`: enough to decide after a resume as it would have without."""

    targets: dict[str, Target]
    looks: tuple[Look, ...] = ()  # The latest one or two.

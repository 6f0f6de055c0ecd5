"""`system.repeat`: a start file's sites, copied along its cell's vectors. Faults raise ValueError.

Each copy lists its sites as the file does, and the copies along the third vector follow each other.
"""

import math

import numpy as np

from hmc_cli.model.parameters import Floats, Integers
from hmc_cli.resolve.matching.grouping import ABSENT
from hmc_cli.resolve.memory import memory_problem
from hmc_cli.schema import limits

ONCE = (1, 1, 1)


def repeated(
    positions: Floats, vectors: Floats | None, repeat: tuple[int, ...]
) -> tuple[Floats, Floats | None]:
    """The positions and the vectors of the whole."""
    if repeat == ONCE:
        return positions, vectors
    if vectors is None:
        raise ValueError(
            "system.repeat: the start file has no cell to copy; add one to it, or remove this key"
        )
    sites = len(positions) * math.prod(repeat)
    if sites > limits.SITES:
        raise ValueError(f"system.repeat: {sites:,} sites in all are over the limit of {limits.SITES:,}")
    if problem := memory_problem("system.repeat", sites, 1):
        raise ValueError(problem)
    corners = np.indices(repeat).reshape(3, -1).T @ vectors
    return (corners[:, None] + positions).reshape(-1, 3), vectors * np.array(repeat)[:, None]


def in_every_copy(members: Integers, sites: int, copies: int) -> Integers:
    """From the (molecules, sites) indices in a file of so many `sites`, those in the whole."""
    shifted = members + sites * np.arange(copies)[:, None, None]
    return np.where(members == ABSENT, ABSENT, shifted).reshape(-1, members.shape[1])


def in_the_file(members: Integers, sites: int) -> Integers:
    """The site of the file that each is a copy of."""
    return np.where(members == ABSENT, ABSENT, members % sites)

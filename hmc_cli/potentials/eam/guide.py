"""The short tables of the guide, fitted to the file's long ones.

Within a split step, atoms feel only the effective pair force of their nearest neighbours, which needs no
densities. The ends of the step supply all that this leaves out, with the impulse of the whole step.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.potentials.eam.tables import Tables
from hmc_cli.potentials.eam.term import EmbeddedAtom
from hmc_cli.potentials.radial.cubics import Cubics, fit_force, fit_values

_FADE = 0.75  # Of the near range: where the near force begins to fade.


class Fits(NamedTuple):
    """Forces are over the distance. That of a density, times F', is what it adds to the pair's force."""

    end: float
    pair_forces: Sequence[Cubics]  # Of the pairs (0, 0), (1, 0), (1, 1), (2, 0) and so on.
    densities: Sequence[Cubics] = ()
    density_forces: Sequence[Cubics] = ()


def distinct_densities(tables: Tables, species: Sequence[int]) -> list[tuple[int, int]]:
    """Takers and givers. In most files, a density depends only on the atom that gives it."""
    rows = [[tables.densities[a][b].values for b in species] for a in species]
    takers = species[:1] if all(np.array_equal(row, rows[0]) for row in rows) else species
    return [(a, b) for a in takers for b in species]


def whole_fits(term: EmbeddedAtom, species: Sequence[int], end: float, near: float, boost: float) -> Fits:
    """For the ends of a step, with F' to be multiplied by `boost` too."""
    tables, start = term.tables, _start(term, species, end)

    def pair_force(a: int, b: int) -> Cubics:
        whole = fit_force(lambda r: tables.pair(a, b, r)[0], start, end)
        if not near:
            return whole
        within = fit_values(partial(_near_force, term, a, b, near), start, end)
        return whole._replace(coefficients=boost * whole.coefficients - (boost - 1) * within.coefficients)

    def density(a: int, b: int, r: Floats) -> Floats:
        return tables.density(a, b, r)[0]

    densities = [partial(density, a, b) for a, b in distinct_densities(tables, species)]
    return Fits(
        end,
        [pair_force(a, b) for a, b in _pairs(species)],
        [fit_values(each, start, end) for each in densities],
        [fit_force(each, start, end) for each in densities],
    )


def near_fits(term: EmbeddedAtom, species: Sequence[int], near: float) -> Fits:
    """For the stages within a step."""
    start = _start(term, species, near)
    return Fits(
        near, [fit_values(partial(_near_force, term, *pair, near), start, near) for pair in _pairs(species)]
    )


def _near_force(term: EmbeddedAtom, a: int, b: int, near: float, r: Floats) -> Floats:
    left = np.clip((1 - r / near) / (1 - _FADE), 0, 1)
    return -term.effective(a, b, r)[1] / r * left**2 * (3 - 2 * left)


def _start(term: EmbeddedAtom, species: Sequence[int], end: float) -> float:
    return min(float(term.walls.closest[np.ix_(species, species)].min()), 0.9 * end)


def _pairs(species: Sequence[int]) -> list[tuple[int, int]]:
    return [(a, b) for n, a in enumerate(species) for b in species[: n + 1]]

"""The short tables of the guide, fitted to the file's long ones.

Within a split step, atoms feel only the effective pair force of their nearest neighbours, which needs no
densities. The ends of the step supply all that this leaves out, with the impulse of the whole step.

One fit's sixteen pieces do for a smooth model. For one that wiggles, the range of r^2 is cut into equal
segments, each with a fit of its own.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.model.parameters import Fluid
from hmc_cli.potentials.eam.tables import Tables
from hmc_cli.potentials.eam.term import EmbeddedAtom
from hmc_cli.potentials.radial import Radial
from hmc_cli.potentials.radial.cubics import Cubics, fit_force, fit_values

SEGMENTS = 1, 2, 3, 8  # Those that are tried. Beyond six, a lookup costs the same for any number.
_FADE = 0.75  # Of the near range: where the near force begins to fade.
_TOLERATED_VARIANCE = 0.015  # Of W, from the errors of the fit.
_PROBES = 1500

Segments = list[Cubics]  # Of one function.


class Fits(NamedTuple):
    """Forces are over the distance. That of a density, times F', is what it adds to the pair's force."""

    start: float
    end: float
    pair_forces: Sequence[Segments]  # Of the pairs (0, 0), (1, 0), (1, 1), (2, 0) and so on.
    densities: Sequence[Segments] = ()
    density_forces: Sequence[Segments] = ()


def distinct_densities(tables: Tables, species: Sequence[int]) -> list[tuple[int, int]]:
    """Takers and givers. In most files, a density depends only on the atom that gives it."""
    rows = [[tables.densities[a][b].values for b in species] for a in species]
    takers = species[:1] if all(np.array_equal(row, rows[0]) for row in rows) else species
    return [(a, b) for a in takers for b in species]


class Fitter:
    """Of the species that the fluid has."""

    def __init__(self, term: EmbeddedAtom, fluid: Fluid) -> None:
        self._term, self._fluid = term, fluid
        self.species: list[int] = np.flatnonzero(fluid.species_counts).tolist()
        self.densities = distinct_densities(term.tables, self.species)
        self._pairs = [(a, b) for n, a in enumerate(self.species) for b in self.species[: n + 1]]
        self._closest = float(term.walls.closest[np.ix_(self.species, self.species)].min())

    def near(self, near: float) -> Fits:
        """For the stages within a step."""
        knots = self._knots(near, 1)
        forces = [_fit(fit_values, partial(self._near_force, a, b, near), knots) for a, b in self._pairs]
        return Fits(knots[0], near, forces)

    def whole(self, end: float, near: float, boost: float) -> Fits:
        """For the ends of a step, where F' must be multiplied by `boost` too."""
        tables = self._term.tables
        choices = (self._knots(end, segments) for segments in SEGMENTS)
        knots = next((each for each in choices if self._is_fine_enough(each)), self._knots(end, SEGMENTS[-1]))
        forces = [_fit(fit_force, _values(tables.pair, a, b), knots) for a, b in self._pairs]
        if near:
            for (fit,), segments in zip(self.near(near).pair_forces, forces, strict=True):
                within = _fit(fit_values, partial(_up_to, near, fit), knots)
                for whole, part in zip(segments, within, strict=True):
                    whole.coefficients[:] = boost * whole.coefficients - (boost - 1) * part.coefficients
        densities = [_values(tables.density, a, b) for a, b in self.densities]
        values, slopes = ([_fit(how, each, knots) for each in densities] for how in (fit_values, fit_force))
        return Fits(knots[0], end, forces, values, slopes)

    def _knots(self, end: float, segments: int) -> Floats:
        knots = np.sqrt(np.linspace(min(self._closest, 0.9 * end) ** 2, end**2, segments + 1))
        knots[-1] = end
        return knots

    def _near_force(self, a: int, b: int, near: float, r: Floats) -> Floats:
        left = np.clip((1 - r / near) / (1 - _FADE), 0, 1)
        return -self._term.effective(a, b, r)[1] / r * left**2 * (3 - 2 * left)

    def _is_fine_enough(self, knots: Floats) -> bool:
        """Judged by the work that a fit to the effective pair force misses."""
        r = np.linspace(knots[-1], knots[0], _PROBES + 2)[1:-1]
        segment, errors = np.searchsorted(knots, r) - 1, {}
        for a, b in self._pairs:
            fits = _fit(fit_force, _values(self._term.effective, a, b), knots)
            slopes = -r * np.choose(segment, [fit(r) for fit in fits])
            energies = self._term.effective(a, b, r)[0]
            missed = np.diff(energies) - np.diff(r) * (slopes[1:] + slopes[:-1]) / 2
            errors[a, b] = np.append(0, np.cumsum(missed))
        return bool(self._term.work_variances(self._fluid, r, errors)[-1] < _TOLERATED_VARIANCE)


def _values(function: Callable[[int, int, Floats], tuple[Floats, Floats]], a: int, b: int) -> Radial:
    return lambda r: function(a, b, r)[0]


def _up_to(end: float, fit: Cubics, r: Floats) -> Floats:
    return fit(r) * (r < end)


def _fit(how: Callable[[Radial, float, float], Cubics], function: Radial, knots: Floats) -> Segments:
    return [how(function, start, end) for start, end in pairwise(knots)]

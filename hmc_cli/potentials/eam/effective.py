"""The effective pair potential, from which the sampler takes its scales.

Adding c rho to F and taking it from phi changes no energy, so a file's phi alone means nothing. What two
atoms feel is phi together with the change in F of both, which depends a little on their other neighbours.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmc_cli.model.cell import Floats
from hmc_cli.potentials.eam.tables import Tables

_POINTS = 1000
_BONDS = 20.0  # The cohesive energy, in energy scales. Metals then melt near 0.7 of it, like Lennard-Jones.
_WEAKEST = 0.05  # In eV, the energy scale of an element that makes no crystal.
_CLOSEST = 0.15  # In cutoffs, the least spacing of a lattice that is tried.
_LATTICE_BUMP = (
    0.5  # In eV an atom. A lattice that is squeezed may pass lower ones on the way to its minimum.
)
_BUMP = 5.0  # In energy scales, the same for a pair.
_UNREACHED = 30.0  # In energy scales: about 40 k T at the melting point.
_BOTTOMLESS, _FAINTEST = 30.0, 0.01  # In eV. No bond is so deep, and no wall so low.
_SWELLING = 1.3  # The most by which neighbours enlarge a core. More means that the crystal suits it badly.
_DEEPEST_BOND = 100.0  # In energy scales. Behind a barrier, two lone atoms may make a molecule, such as O2.
_LEAST_CORE = 0.2  # In core sizes. Even a wall that rises all the way may be finite.


def _fcc_shells() -> tuple[Floats, Floats]:
    """The radii, in nearest-neighbour distances, and the number of atoms in each."""
    points = np.array(list(itertools.product(range(-10, 11), repeat=3)))
    squares, counts = np.unique((points[points.sum(axis=1) % 2 == 0] ** 2).sum(axis=1), return_counts=True)
    near = (squares > 0) & (squares <= 2 / _CLOSEST**2)
    return np.sqrt(squares[near] / 2), counts[near].astype(float)


_RADII, _NEIGHBOURS = _fcc_shells()


class Lattice(NamedTuple):
    """An fcc crystal whose every site holds the same mean of the elements."""

    spacing: float  # Between nearest neighbours.
    energy: float  # Of an atom, less that of a free one.


class Walls(NamedTuple):
    """The repulsion of each pair of elements. Heights are measured from the bottom of its well."""

    energy_scale: Floats
    core_size: Floats  # Where the height is the energy scale, as at Lennard-Jones's sigma.
    closest: Floats  # No collision in a melt goes further.
    hard_core: Floats  # Where the wall ends, or turns over.
    barrier: Floats  # The height there; zero if nothing repels.

    def scaled(self, length: float, energy: float) -> "Walls":
        return Walls(*map(np.multiply, self, (energy, length, length, length, energy)))


def lattice_densities(tables: Tables, shares: Floats, spacing: Floats | float) -> Floats:
    """That an atom of each element would have in a `Lattice`."""
    r, present = np.multiply.outer(spacing, _RADII), np.flatnonzero(shares).tolist()
    return np.array(
        [sum(shares[b] * tables.density(a, b, r)[0] @ _NEIGHBOURS for b in present) for a in tables.elements]
    )


def relaxed_lattice(tables: Tables, shares: Floats) -> Lattice:
    """At the first deep minimum of the energy that a gas reaches as it is squeezed."""
    spacings, present = (
        np.linspace(1, _CLOSEST, _POINTS // 4) * tables.cutoff,
        np.flatnonzero(shares).tolist(),
    )
    densities, r = lattice_densities(tables, shares, spacings), np.multiply.outer(spacings, _RADII)
    energies = np.zeros(len(spacings))
    for a in present:
        energies += shares[a] * tables.embedding(a, densities[a])[0]
        for b in present:
            energies += shares[a] * shares[b] / 2 * tables.pair(a, b, r)[0] @ _NEIGHBOURS
    energies -= energies[0]
    tabulated = max(_first(densities[present].max(axis=0) > tables.greatest_density), 1)
    best = _bottom(energies[:tabulated], least_rise=_LATTICE_BUMP)
    return Lattice(float(spacings[best]), float(energies[best]))


def effective_pair(tables: Tables, host: Floats, a: int, b: int, r: Floats) -> tuple[Floats, Floats]:
    """The energy of two atoms and its slope, where each stands in for one of the other's twelve neighbours.

    `host` is the density of each element with all twelve.
    """
    energy, slope = tables.pair(a, b, r)
    for one, other in ((a, b), (b, a)):
        given, change = tables.density(one, other, r)
        background = host[one] * 11 / 12
        value, derivative = tables.embedding(one, background + given)
        energy, slope = energy + value - tables.embedding(one, background)[0], slope + derivative * change
    return energy, slope


def walls_of(tables: Tables) -> Walls:
    """From tables in eV. A pair is looked at alone, and in the crystal of its more strongly bound element.

    If neither makes a crystal, they are guests in that of the strongest of all.
    """
    pure = np.eye(len(tables.elements))
    crystals = [relaxed_lattice(tables, shares) for shares in pure]
    hosts = [
        lattice_densities(tables, shares, each.spacing) for shares, each in zip(pure, crystals, strict=True)
    ]
    strengths = [max(-crystal.energy / _BONDS, _WEAKEST) for crystal in crystals]
    walls = Walls(*np.zeros((len(Walls._fields), *pure.shape)))
    r = np.linspace(1, 0, _POINTS, endpoint=False) * tables.cutoff
    for a, b in itertools.combinations_with_replacement(tables.elements, 2):
        stronger = a if strengths[a] >= strengths[b] else b
        host = hosts[stronger if strengths[stronger] > _WEAKEST else int(np.argmax(strengths))]
        strength = math.sqrt(strengths[a] * strengths[b])
        inside = _wall(r, effective_pair(tables, host, a, b, r)[0], strength, _BUMP)
        alone = _wall(r, effective_pair(tables, 0 * host, a, b, r)[0], strength, _DEEPEST_BOND)
        hard_core, barrier = max(inside.top, alone.top)
        size = max(inside.size if a == b else min(inside.size, _SWELLING * alone.size), hard_core)
        closest = max(min(inside.closest, alone.closest), hard_core)
        for matrix, value in zip(walls, (strength, size, closest, hard_core, barrier), strict=True):
            matrix[a, b] = matrix[b, a] = value
    return walls


class _Wall(NamedTuple):
    size: float
    closest: float
    top: tuple[float, float]  # The hard core and its barrier.


def _wall(r: Floats, energies: Floats, strength: float, abyss: float) -> _Wall:
    """`r` runs inwards. A wall ends at its highest point before any fall to `abyss` below its well."""
    energies = energies[: max(_first(energies < -_BOTTOMLESS), 1)]
    rise = float(np.max(energies - np.minimum.accumulate(energies)))
    if not rise > _FAINTEST:
        return _Wall(r[len(r) // 2], r[-1], (r[-1], 0.0))
    bottom = _bottom(energies, least_rise=min(_BUMP * strength, rise / 2))
    r, heights = r[bottom : len(energies)], (energies[bottom:] - energies[bottom]) / strength
    top = int(np.argmax(heights[: _first(heights < -abyss)]))
    size = r[min(_first(heights > 1), top)]
    top = min(top, _first(r < _LEAST_CORE * size))
    return _Wall(size, r[min(_first(heights > _UNREACHED), top)], (r[top], heights[top] * strength))


def _bottom(energies: Floats, least_rise: float) -> int:
    """The lowest point before the first rise of so much, beyond which a table may fall into any abyss."""
    return int(np.argmin(energies[: _first(energies > np.minimum.accumulate(energies) + least_rise)]))


def _first(holds: NDArray[np.bool_]) -> int:
    """The length, if it holds nowhere."""
    return int(holds.argmax()) if holds.any() else len(holds)

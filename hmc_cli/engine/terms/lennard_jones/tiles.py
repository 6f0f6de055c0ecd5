"""What the force and energy kernels share: the sites in tile order, and each lane's pair coefficients."""

from typing import NamedTuple

import numpy as np

from hmc_cli.engine.machine.jit import Array, inlined, kernel
from hmc_cli.engine.machine.simd import (
    CLUSTER,
    Vector,
    broadcast,
    load,
    store,
    tile_columns,
    tile_rows,
    where,
    zeros_like,
)
from hmc_cli.engine.neighbours.lists import Neighbours
from hmc_cli.engine.neighbours.tree import Tree
from hmc_cli.engine.terms.lennard_jones import tables as potential
from hmc_cli.engine.terms.lennard_jones.tables import FIELDS

NO_SPECIES = -1  # Marks the repeats that fill the last cluster.
_MEMBERS = np.arange(CLUSTER, dtype=np.int32).reshape(1, CLUSTER)


class Labels(NamedTuple):
    """(clusters, CLUSTER) integers about the site in each slot."""

    species: Array
    particles: Array  # Sites of one particle do not interact.
    species_count: int


class Terms(NamedTuple):
    """Which costly terms a kernel needs."""

    stretched: bool  # The box is not a cube.
    mixed: int  # The number of species after the first.
    molecular: bool
    sloped: bool
    ramped: bool


# Passing a constant compiles a kernel's loop once more, with its branches gone.
NO_TERMS = Terms(stretched=False, mixed=0, molecular=False, sloped=False, ramped=False)
RAMPED = NO_TERMS._replace(ramped=True)
BINARY = NO_TERMS._replace(mixed=1)


class Pairs(NamedTuple):
    """One thread's share of the pairs: those that belong to blocks `start` to `stop`."""

    tree: Tree
    labels: Labels
    terms: Terms
    lists: Neighbours
    search: float  # The reach with which to make the lists first; zero if they are still good.
    start: int
    stop: int


class Coefficients(NamedTuple):
    """The fields of a `potential` table, for the pair in each lane."""

    sigma_squared: Vector
    strength: Vector
    cutoff_squared: Vector
    slope: Vector
    shift: Vector
    ramp_start_squared: Vector
    ramp_force: Vector


@inlined
def below_diagonal(first_row: int, like: Vector) -> Vector:
    """The lanes of a cluster's tile with itself that hold each pair once."""
    return tile_columns(_MEMBERS, 0, like) < tile_rows(_MEMBERS, 0, first_row, like)


@kernel
def _select_rows(table: Array, row_species: Vector, selected: Array) -> None:
    """Tabulate the coefficients of a tile's rows against each species; zero for rows with no site."""
    zero = zeros_like(load(selected, 0, row_species))
    for partner in range(table.shape[1]):
        for field in range(FIELDS):
            values = zero
            for species in range(table.shape[1]):
                values = where(row_species == species, table[field, species, partner], values)
            store(selected, partner * FIELDS + field, values)


@inlined
def _pair_with(selected: Array, partner: int, like: Vector) -> Coefficients:
    first = partner * FIELDS
    return Coefficients(
        load(selected, first + potential.SIGMA_SQUARED, like),
        load(selected, first + potential.STRENGTH, like),
        load(selected, first + potential.CUTOFF_SQUARED, like),
        load(selected, first + potential.SLOPE, like),
        load(selected, first + potential.SHIFT, like),
        load(selected, first + potential.RAMP_START_SQUARED, like),
        load(selected, first + potential.RAMP_FORCE, like),
    )


@inlined
def row_coefficients(table: Array, row_species: Vector, selected: Array, terms: Terms) -> Coefficients:
    """The coefficients of a tile's rows against species 0. In a mixture this also prepares `selected`."""
    if terms.mixed:
        _select_rows(table, row_species, selected)
        return _pair_with(selected, 0, row_species)
    return Coefficients(
        broadcast(table[potential.SIGMA_SQUARED, 0, 0], row_species),
        broadcast(table[potential.STRENGTH, 0, 0], row_species),
        where(row_species == 0, broadcast(table[potential.CUTOFF_SQUARED, 0, 0], row_species), 0.0),
        broadcast(table[potential.SLOPE, 0, 0], row_species),
        broadcast(table[potential.SHIFT, 0, 0], row_species),
        broadcast(table[potential.RAMP_START_SQUARED, 0, 0], row_species),
        broadcast(table[potential.RAMP_FORCE, 0, 0], row_species),
    )


@inlined
def mix_in_columns(
    pair: Coefficients, selected: Array, labels: Labels, cluster: int, terms: Terms
) -> Coefficients:
    """Correct the coefficients against species 0 in the columns that hold another species."""
    for partner in range(1, 1 + terms.mixed):
        mask = tile_columns(labels.species, cluster, pair.strength) == partner
        other = _pair_with(selected, partner, mask)
        pair = Coefficients(
            where(mask, other.sigma_squared, pair.sigma_squared),
            where(mask, other.strength, pair.strength),
            where(mask, other.cutoff_squared, pair.cutoff_squared),
            where(mask, other.slope, pair.slope),
            where(mask, other.shift, pair.shift),
            where(mask, other.ramp_start_squared, pair.ramp_start_squared),
            where(mask, other.ramp_force, pair.ramp_force),
        )
    return pair

"""The arrays of a Lennard-Jones fluid."""

from typing import NamedTuple

import numpy as np

from hmc_cli.engine.machine.jit import Array
from hmc_cli.engine.neighbours.lists import Neighbours
from hmc_cli.engine.neighbours.tree import Tree
from hmc_cli.engine.systems.rigid import Bodies
from hmc_cli.engine.systems.state import Record
from hmc_cli.engine.terms.lennard_jones.energy import ExactSites
from hmc_cli.engine.terms.lennard_jones.tiles import Labels

NOTES = np.dtype(
    [
        ("sorted_widths", float),  # The sum of the clusters' widths just after the last sort.
        ("skin", float),  # How much further than needed a search reaches, so that its lists last a few steps.
        ("listed_reach", float),  # Of the lists, in grid steps, which follow a changing box.
        ("search", float),  # The reach of the search that the present task must make; zero for none.
        ("strength", float),
        ("ramped", bool),
    ],
    align=True,
)


class Tables(NamedTuple):
    """See `potential`."""

    energy: Array
    true_forces: Array
    guide_forces: Array
    on_grid: Array  # The force table in use, in float32 and grid steps.
    tail: float  # U_tail V.
    sloped: bool


class Workspace(NamedTuple):
    """Arrays with a row for each thread, and the sort's keys."""

    sums: Array  # (clusters, 3, LANES): the force on each site, still spread down a column of a tile.
    folded: Array  # (clusters, 3, CLUSTER): those columns summed.
    lists: Neighbours
    selected: Array  # See `tiles.row_coefficients`.
    selected_exactly: Array
    stacks: Array
    results: Array
    keys: Array


class FluidSystem(NamedTuple):
    inverse_mass: Array  # Of every momentum component; zero about the axis of a linear molecule.
    guided: bool  # The proposal's forces are not those of the energy.
    site_species: Array
    site_particles: Array
    bodies: Bodies
    tables: Tables
    tree: Tree
    labels: Labels
    exact: ExactSites
    work: Workspace
    notes: Record
    board: Array

"""The densities in a start configuration, without a compiled kernel."""

import itertools
import math

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.model.parameters import Fluid, Integers
from hmc_cli.potentials.eam.effective import lattice_densities, relaxed_lattice
from hmc_cli.potentials.eam.tables import Tables

_MOST_ATOMS = 20_000  # Of a larger start, only those with the nearest neighbours are looked at.


def host_densities(tables: Tables, fluid: Fluid) -> Floats:
    """The usual density at each species: that of a crystal at no pressure, unless the start is denser."""
    shares = fluid.species_counts / fluid.sites
    return lattice_densities(tables, shares, min(_spacing(fluid), relaxed_lattice(tables, shares).spacing))


def require_tabulated(tables: Tables, fluid: Fluid) -> None:
    """Raises ValueError if an atom starts beyond the embedding table."""
    if fluid.positions is None:
        species = np.flatnonzero(fluid.species_counts)
        densities = lattice_densities(tables, fluid.species_counts / fluid.sites, _spacing(fluid))[species]
        remedy = "lower system.density or enlarge system.box"
    else:
        species, densities = _densities(tables, fluid)
        remedy = "check the unit of length of system.start and part any atoms that overlap"
    if (greatest := densities.max()) > tables.greatest_density:
        raise ValueError(
            f"system.file: the start gives {fluid.species[species[densities.argmax()]]} an electron "
            f"density of {greatest:.4g}, beyond the embedding table, which ends at "
            f"{tables.greatest_density:.4g}; {remedy}, or use a potential that was made for such compression"
        )


def _spacing(fluid: Fluid) -> float:
    """Between nearest neighbours, were it an fcc crystal."""
    return math.sqrt(2) ** (1 / 3) * fluid.cell.spacing(fluid.sites)


def _densities(tables: Tables, fluid: Fluid) -> tuple[Integers, Floats]:
    """The species and the density of the atoms that are looked at."""
    from scipy.spatial import KDTree

    assert fluid.positions is not None
    cell, species = fluid.cell, fluid.atom_species
    fractions, margin = cell.fractions(fluid.positions) % 1, tables.cutoff / cell.widths
    owners, images = [np.arange(len(species))], [fractions]
    for shift in filter(any, itertools.product((-1, 0, 1), repeat=3)):
        owners.append(np.flatnonzero((abs(fractions + shift - 0.5) < 0.5 + margin).all(axis=1)))
        images.append(fractions[owners[-1]] + shift)
    everything, chosen = KDTree(cell.positions(np.concatenate(images))), owners[0]
    if len(chosen) > _MOST_ATOMS:
        chosen = everything.query(everything.data[chosen], k=[2])[0][:, 0].argsort()[:_MOST_ATOMS]

    pairs = KDTree(everything.data[chosen]).sparse_distance_matrix(
        everything, tables.cutoff, output_type="ndarray"
    )
    pairs = pairs[chosen[pairs["i"]] != pairs["j"]]
    takers, givers = species[chosen[pairs["i"]]], species[np.concatenate(owners)[pairs["j"]]]
    densities = np.zeros(len(chosen))
    for a, b in itertools.product(np.unique(species), repeat=2):
        these = pairs[(takers == a) & (givers == b)]
        densities += np.bincount(these["i"], tables.density(a, b, these["v"])[0], len(chosen))
    return species[chosen], densities

"""The energy that a calculator gives. It declares no scales, so they are guessed from the start."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from ase.data import atomic_numbers, covalent_radii

from hmc_cli.model.calculator import KEY, Recipe
from hmc_cli.model.parameters import Floats, Fluid, Units
from hmc_cli.model.terms import PerPair, Row, Term
from hmc_cli.user_code import Code

_PACKING = 0.95  # A core, over the spacing of a dense phase or the distance to the nearest neighbour.
_UNBONDED = 1.2  # In angstroms: about how much further apart atoms stay when they form no bond.
_BOND_ENERGY = 0.15  # In eV. It sets the first time step, which a cold sample would otherwise overrate.
_FIRST_SHELL = 1.35  # In cores. A guide that cannot see so far can follow nothing.
_SAMPLED_ATOMS = 64


@dataclass(frozen=True, eq=False, kw_only=True)
class Calculated(Term):
    name: str = "calculator"
    recipe: Recipe
    # `fitted_to` sets these three.
    cutoff: PerPair = 0.1
    cores: PerPair = 1.0
    temperature: float = 0.0

    melting_heat: ClassVar[float] = 0.0  # A lattice is heated only if it does not melt by itself.

    @property
    def calculator(self) -> Recipe:
        return self.recipe

    @property
    def core_size(self) -> PerPair:
        return self.cores

    @property
    def energy_scale(self) -> float:
        return max(_BOND_ENERGY, self.temperature)

    def fitted_to(self, fluid: Fluid, temperature: float) -> Self:
        radii = covalent_radii[[atomic_numbers[symbol] for symbol in self.recipe.symbols]]
        distances = np.minimum(fluid.cell.spacing(fluid.sites), _nearest_neighbours(fluid))
        cores = np.minimum(_PACKING * distances, radii[:, None] + radii + _UNBONDED)
        # The calculator finds its own images, and a guide is of use in any cell that is not refused here. So
        # the cutoff only bounds the thermometer's field, and leaves the cell room to shrink.
        cutoff, width = _FIRST_SHELL * cores.max(), fluid.cell.widths.min()
        if 2 * cutoff <= width or not self.recipe.fitted:
            cutoff = min(cutoff, 0.4 * width)
        return replace(self, cores=cores, cutoff=cutoff, temperature=temperature)

    def with_code(self, code: Mapping[str, Code]) -> Self:
        return replace(self, recipe=replace(self.recipe, code=code[KEY]))

    def summary(self, model: Fluid, units: Units) -> Iterator[Row]:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.recipe.arguments.items())
        yield "calculator", f"{self.recipe.name}({arguments})"
        yield "guide", "fitted in warm-up, with one call a move" if self.recipe.fitted else "its own forces"

    def state_point(self) -> tuple[tuple[object, ...], tuple[object, ...]]:
        """A file is known by its fingerprint, and not by its name."""
        recipe = self.recipe
        name = recipe.maker if ".py:" in recipe.name.lower() else recipe.name
        return (), (self.name, name, json.dumps(recipe.arguments, sort_keys=True, default=str), recipe.fitted)


def _nearest_neighbours(fluid: Fluid) -> Floats:
    """For each pair of species in a start file, how near the one usually is to the other."""
    count, species = len(fluid.species), fluid.atom_species
    nearest = np.full((count, count), np.inf)
    if fluid.positions is None:
        return nearest
    for a in np.unique(species):
        apart = fluid.cell.distances(fluid.positions, np.flatnonzero(species == a)[:_SAMPLED_ATOMS])
        for b in np.unique(species):
            nearest[a, b] = np.median(apart[:, species == b].min(axis=1))
    return np.minimum(nearest, nearest.T)

"""The keys of `system.kind = "lennard-jones"`, their rules, and the terms that they describe."""

from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hmc_cli.model.parameters import Crystal, Units
from hmc_cli.potentials.coulomb.keys import Charge, Electrostatics
from hmc_cli.potentials.keys import Kind
from hmc_cli.potentials.lennard_jones.term import LennardJones
from hmc_cli.potentials.pair.fluid import ModelMolecule, Pair, PairFluid, Truncation
from hmc_cli.potentials.species import SigmaEpsilonSpecies
from hmc_cli.schema import fields, limits
from hmc_cli.schema.fields import one_of, positive
from hmc_cli.schema.quantities import Quantity
from hmc_cli.schema.units import reduced

Mixing = Literal["lorentz-berthelot", "geometric"]


class ChargedSpecies(SigmaEpsilonSpecies):
    charge: Charge = None


class MixedPair(Pair):
    sigma: fields.Length = None
    epsilon: fields.Energy = None
    cutoff: fields.Length = None


class System(PairFluid):
    kind: Kind = "lennard-jones"
    density: Annotated[Quantity | None, positive("density")] = None
    box: fields.Edges = None
    cutoff: fields.Length = None
    truncation: Annotated[Truncation, one_of(Truncation)] = "tail-corrected"
    mixing: Annotated[Mixing, one_of(Mixing)] = "lorentz-berthelot"
    start: fields.Start = "lattice"
    repeat: fields.Repeat = None
    start_length_unit: fields.LengthUnit = None
    types: dict[str, fields.Name] = Field(default_factory=dict)
    crystal: Annotated[Crystal | None, one_of(Crystal)] = None
    electrostatics: Electrostatics = Electrostatics()
    species: dict[str, ChargedSpecies] = Field(default_factory=dict)
    pairs: dict[str, MixedPair] = Field(default_factory=dict)
    molecules: dict[str, ModelMolecule] = Field(default_factory=dict)

    keys_of_models = ("sigma", "epsilon", "mass", "charge")

    def terms(self, units: Units) -> tuple[LennardJones]:
        """Unless `[system.pairs]` says otherwise, a pair has the geometric mean of the two epsilons, and the
        arithmetic (Lorentz-Berthelot) or geometric mean of the sigmas."""
        sigmas, epsilons = self.core_sizes(units), self.per_species("epsilon", units)
        geometric = self.mixing == "geometric"
        sigma = np.sqrt(np.outer(sigmas, sigmas)) if geometric else np.add.outer(sigmas, sigmas) / 2
        epsilon = np.sqrt(np.outer(epsilons, epsilons))
        cutoff = np.full(sigma.shape, reduced(self.cutoff, units) if self.cutoff else np.nan)
        for name, pair in self.pairs.items():
            a, b = map(list(self.species).index, self.pair_members(name) or ())
            for matrix, quantity in ((sigma, pair.sigma), (epsilon, pair.epsilon), (cutoff, pair.cutoff)):
                if quantity is not None:
                    matrix[a, b] = matrix[b, a] = reduced(quantity, units)
        return (LennardJones(sigma=sigma, epsilon=epsilon, cutoff=cutoff, truncation=self.truncation),)

    def rules(self) -> tuple[Callable[[], Iterator[str]], ...]:
        return *super().rules(), self._pairs_have_cutoffs, self._what_repels_has_a_size

    def _pairs_have_cutoffs(self) -> Iterator[str]:
        if len(self.species) > limits.SPECIES:
            return
        every_pair = set(map(frozenset, combinations_with_replacement(self.species, 2)))
        with_cutoff = {
            frozenset(self.pair_members(name) or ()) for name, pair in self.pairs.items() if pair.cutoff
        }
        if self.cutoff is None and (not every_pair or every_pair - with_cutoff):
            yield "system.cutoff: missing; give the distance at which the potential is cut off"

    def _what_repels_has_a_size(self) -> Iterator[str]:
        for name, table in self.species.items():
            if table.repels and table.sigma is not None and not table.has_size:
                yield f"system.species.{name}.sigma: must be positive, unless epsilon is 0"
        for name, pair in self.pairs.items():
            members = [self.species[member] for member in self.pair_members(name) or ()]
            sizeless = any(not table.repels and not table.has_size for table in members)
            if sizeless and pair.sigma is None and pair.epsilon and pair.epsilon.value:
                yield f"system.pairs.{name}.sigma: missing; one of the two species has no sigma to mix"

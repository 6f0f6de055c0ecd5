"""The parameters of V(r) = 4 eps [(sigma/r)^12 - (sigma/r)^6], and what follows from its form."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, ClassVar

import numpy as np

from hmc_cli.model.parameters import Floats, Fluid, Units
from hmc_cli.model.terms import Row, Term
from hmc_cli.potentials.pair import shortening
from hmc_cli.potentials.pair.fluid import Truncation


@dataclass(frozen=True, eq=False, kw_only=True)
class LennardJones(Term):
    name: str = "lennard_jones"
    sigma: Floats  # (species, species), like epsilon and cutoff.
    epsilon: Floats
    cutoff: Floats
    truncation: Truncation

    takes_test_particles: ClassVar[bool] = True
    pairwise: ClassVar[bool] = True

    @property
    def core_size(self) -> Floats:
        return self.sigma

    @property
    def energy_scale(self) -> Floats:
        return self.epsilon

    def at_cutoff(self) -> tuple[Floats, Floats]:
        sixth = (self.sigma / self.cutoff) ** 6
        jump = 4 * self.epsilon * sixth * (1 - sixth) * (self.truncation in ("plain", "tail-corrected"))
        force = 24 * self.epsilon * sixth * np.abs(2 * sixth - 1) / self.cutoff
        return jump, force * (self.truncation != "force-shifted")

    def harmless_guide(self, fluid: Fluid, temperature: float) -> float:
        if not shortening.is_liquid(self, fluid):
            return 1.0
        counts, longest, volume = fluid.species_counts.astype(float), fluid.longest_cutoff, fluid.cell.volume
        strength = np.sum(np.outer(counts, counts) * (4 * self.epsilon * self.sigma**6 / temperature) ** 2)
        factor = shortening.screening(self, fluid) * strength * 4 * math.pi / (9 * volume)
        cutoff = (shortening.TOLERATED_VARIANCE / factor + longest**-9) ** (-1 / 9)
        return shortening.fraction(max(cutoff, 2 * fluid.core_sizes.max()), fluid)

    def summary(self, model: Fluid, units: Units) -> Iterator[Row]:
        for a, b in combinations_with_replacement(range(len(model.species)), 2):
            if model.charges and not self.epsilon[a, b]:
                continue
            pair = f"{model.species[a]}-{model.species[b]}"
            yield f"{pair} sigma", self.sigma[a, b], "length"
            yield f"{pair} epsilon", self.epsilon[a, b], "energy"
            yield f"{pair} cutoff", self.cutoff[a, b], "length"

    def run_info(self, fluid: Fluid) -> dict[str, Any]:
        present, pure = np.flatnonzero(fluid.species_counts), {}
        if len(present) == 1 and not fluid.molecules and fluid.terms == (self,) and self.plain:
            pair = present[0], present[0]
            pure = {name: float(getattr(self, name)[pair]) for name in ("sigma", "epsilon", "cutoff")}
        return {"truncation": self.truncation, "cutoff_bias": self._cutoff_bias(fluid), "pure_fluid": pure}

    def _cutoff_bias(self, fluid: Fluid) -> float:
        """The size of the surface terms that a pairwise Laplacian misses where the potential is cut off.

        It is the sum over species of N_a rho_b 4 pi rc^2 (|V'(rc)| + 2 |V(rc)| / sigma), for the truncated V.
        """
        jump, force = self.at_cutoff()
        per_pair = 4 * np.pi * self.cutoff**2 * (force + 2 * np.abs(jump) / self.sigma)
        sites = fluid.species_counts.astype(float)
        return abs(self.weight) * float(sites @ per_pair @ sites / fluid.cell.volume)

    def state_point(self) -> tuple[tuple[object, ...], tuple[object, ...]]:
        return (self.sigma, self.epsilon, self.cutoff, self.truncation), ()

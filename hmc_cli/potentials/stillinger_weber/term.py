"""The parameters of Stillinger and Weber's potential."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from hmc_cli.model.parameters import Fluid, Units
from hmc_cli.model.terms import Footprint, Row, Term

_STORED_TRUNCATION = "force-shifted"  # What run files call a potential that ends smoothly.
# The bytes that the sums take in both precisions.
_A_BOND, _A_SITE, _A_SITE_AND_THREAD = 152, 280, 240


@dataclass(frozen=True, eq=False, kw_only=True)
class StillingerWeber(Term):
    """The letters are those of their paper, and the cutoff is a sigma."""

    name: str = "stillinger_weber"
    sigma: float
    epsilon: float
    A: float
    B: float
    p: float
    q: float
    lambda_: float
    gamma: float
    cos_theta: float
    # `fitted_to` sets these two.
    sites: int = 0
    bonds: int = 0  # About as many as the start has.

    cost: ClassVar[float] = 0.5
    takes_test_particles: ClassVar[bool] = True
    melting_heat: ClassVar[float] = 0.25
    memory: ClassVar[float] = 2.0

    @property
    def core_size(self) -> float:
        return self.sigma

    @property
    def energy_scale(self) -> float:
        return self.epsilon

    def fitted_to(self, fluid: Fluid, temperature: float) -> Self:
        neighbours = 4 / 3 * math.pi * float(self.cutoff) ** 3 * fluid.sites / fluid.cell.volume
        return replace(self, sites=fluid.sites, bonds=round(fluid.sites * neighbours / 2))

    def footprint(self, threads: int) -> Footprint:
        size = _A_BOND * self.bonds + (_A_SITE + _A_SITE_AND_THREAD * threads) * self.sites
        return Footprint(size, f"system.species: {self.sites:,} atoms have {self.bonds:,} bonds", "use fewer")

    def summary(self, model: Fluid, units: Units) -> Iterator[Row]:
        pair = f"{model.species[0]}-{model.species[0]}"
        yield f"{pair} sigma", self.sigma, "length"
        yield f"{pair} epsilon", self.epsilon, "energy"
        yield f"{pair} cutoff", self.cutoff, "length"
        yield "pair term", f"A = {self.A:.10g}, B = {self.B:.10g}, p = {self.p:g}, q = {self.q:g}"
        triplets = f"lambda = {self.lambda_:g}, gamma = {self.gamma:g}, cos = {self.cos_theta:g}"
        yield "three-body term", triplets

    def run_info(self, fluid: Fluid) -> dict[str, Any]:
        return {"truncation": _STORED_TRUNCATION}

    def state_point(self) -> tuple[tuple[object, ...], tuple[object, ...]]:
        scales = (np.full((1, 1), scale, float) for scale in (self.sigma, self.epsilon, self.cutoff))
        shape = self.A, self.B, self.p, self.q, self.lambda_, self.gamma, self.cos_theta
        return (*scales, _STORED_TRUNCATION), shape

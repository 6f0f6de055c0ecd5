"""How the evaluators of a model's terms add up. A lone, plain term is compiled as it stands."""

import functools
import importlib
from collections.abc import Iterable

import numpy as np

from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.team import Team
from hmc_cli.model.jumps import Shells
from hmc_cli.model.parameters import Model
from hmc_cli.potentials.evaluator import SMEARED, TRUE, Evaluator, Guide, Sites, TestParticle, Totals


def evaluators_of(model: Model, team: Team) -> dict[str, Evaluator]:
    """By the names of the terms. Only the potentials in use are imported."""
    evaluators: dict[str, Evaluator] = {}
    for term in model.terms:
        if term.name in evaluators:
            raise ValueError(f"two terms are named {term.name}")
        evaluator = importlib.import_module("..evaluator", type(term).__module__).build(term, model, team)
        if not term.plain:
            forces = np.zeros(model.sites * model.dimensions)
            evaluator = Weighted(evaluator, np.array([term.weight], float), term.exact, term.guide, forces)
        evaluators[term.name] = evaluator
    return evaluators


def sum_of(evaluators: Iterable[Evaluator]) -> Evaluator:
    return functools.reduce(Sum, evaluators)


class Sum(Evaluator):
    """It has only the kernels. Python asks each term by its name."""

    first: Evaluator
    second: Evaluator

    @inlined
    def add_forces(self, sites: Sites, kind: int) -> bool:
        return self.first.add_forces(sites, kind) and self.second.add_forces(sites, kind)

    @inlined
    def measure(self, sites: Sites) -> Totals:
        a, b = self.first.measure(sites), self.second.measure(sites)
        return Totals(a.energy + b.energy, a.virial + b.virial, a.laplacian + b.laplacian)

    @inlined
    def guide_error(self) -> float:
        return self.first.guide_error() + self.second.guide_error()

    @inlined
    def extrapolated(self) -> int:
        return self.first.extrapolated() + self.second.extrapolated()

    @inlined
    def fits(self, box: Array) -> bool:
        return self.first.fits(box) and self.second.fits(box)

    @inlined
    def insertion_energy(self, particle: TestParticle) -> float:
        energy = self.first.insertion_energy(particle)
        if energy > particle.overlap_energy:
            return energy
        return energy + self.second.insertion_energy(particle)


class Weighted(Evaluator):
    """A term that has a weight, or is in only one of the energy and the guide."""

    term: Evaluator
    weight: Array  # One number. Whoever changes it must have the state measured anew.
    exact: bool
    guide: bool
    forces: Array  # Working space for the term's own.

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        weight, forces = self.weight[0], self.forces
        if weight == 0 or not (self.exact if kind in (TRUE, SMEARED) else self.guide):
            return True
        # At a weight of one the term adds its forces itself, with the rounding of a plain term.
        target = sites.forces if weight == 1 else forces
        sound = self.term.add_forces(
            Sites(sites.positions, target, sites.arms, sites.box, sites.probing), kind
        )
        if weight != 1:
            for k in range(len(forces)):
                sites.forces[k] += weight * forces[k]
                forces[k] = 0.0
        return sound

    @kernel
    def measure(self, sites: Sites) -> Totals:
        """A term of weight zero is still measured, since its energy is the slope of U in the weight."""
        weight = self.weight[0]
        if self.exact:
            energy, virial, laplacian = self.term.measure(sites)
            if weight != 0:
                return Totals(weight * energy, weight * virial, weight * laplacian)
        return Totals(0.0, 0.0, 0.0)

    @inlined
    def guide_error(self) -> float:
        return self.weight[0] * self.term.guide_error() if self.exact and self.guide else 0.0

    @inlined
    def extrapolated(self) -> int:
        return self.term.extrapolated() if self.exact and self.weight[0] != 0 else 0

    @inlined
    def fits(self, box: Array) -> bool:
        return self.term.fits(box)

    def prepare_insertions(self, box: Array) -> float:
        return self.term.prepare_insertions(box)

    @kernel
    def insertion_energy(self, particle: TestParticle) -> float:
        weight, limit = self.weight[0], particle.overlap_energy
        if weight == 0 or not self.exact:
            return 0.0
        particle.overlap_energy = limit / weight if weight > 0 else np.inf
        energy = self.term.insertion_energy(particle)
        particle.overlap_energy = limit
        return weight * energy

    def energies(self) -> dict[str, float]:
        if not (self.exact and self.weight[0]):
            return {}
        return {part: self.weight[0] * energy for part, energy in self.term.energies().items()}

    def set_guide(self, guide: Guide) -> bool:
        return self.term.set_guide(guide) or self.exact != self.guide

    def smear_jumps(self, shells: Shells) -> None:
        """They suit the present weight alone, since their work is not linear in it."""
        self.term.smear_jumps(shells._replace(work=shells.work / self.weight[0]))

    def expect_displacement(self, displacement: float, volume: float) -> None:
        self.term.expect_displacement(displacement, volume)

    def checkpoint(self) -> dict[str, Array]:
        return self.term.checkpoint() | {"weight": self.weight}

    def tail_pressure(self, volume: Array) -> Array | float:
        return self.weight[0] * self.term.tail_pressure(volume) if self.exact else 0.0

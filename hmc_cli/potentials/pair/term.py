"""The parameters of a user's pair potential, and what follows from its shape."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hmc_cli.model.jumps import Shells, cutoff_shells, shells_at
from hmc_cli.model.parameters import Floats, Fluid, Integers, Units
from hmc_cli.model.terms import Row, Term
from hmc_cli.potentials.pair import shortening
from hmc_cli.potentials.pair.fluid import Truncation
from hmc_cli.potentials.pair.likeness import Likeness, hardness, likeness, pressed
from hmc_cli.potentials.pair.profile import OUT_OF_REACH, Fault, Jump, Profile
from hmc_cli.potentials.pair.tails import tails
from hmc_cli.schema.units import as_reported

CLOSE_PACKED = 2**0.5  # In sigma^-3.


def pair_numbers(species: int) -> Integers:
    """The place of each pair of species in the order 00, 10, 11, 20 and so on."""
    high, low = np.maximum.outer(*[np.arange(species)] * 2), np.minimum.outer(*[np.arange(species)] * 2)
    return high * (high + 1) // 2 + low


class Interaction(NamedTuple):
    """Of one pair of species. The last three are known once the term is fitted."""

    pair: str  # As in A-B.
    key: str  # Of the spec, for messages.
    typed: str
    profile: Profile
    remarks: tuple[str, ...] = ()  # Warnings about its file.
    like: Likeness = Likeness(1.0, 0.0)
    hardness: float = 1.0
    tails: tuple[float, float] = (0.0, 0.0)

    @property
    def acts(self) -> bool:
        return not self.profile.source.vanishes

    def shells(self) -> Iterator[tuple[Jump, Shells]]:
        """For the thermometer, of each jump inside the cutoff."""
        for jump in self.profile.jumps():
            yield jump, shells_at(*jump, *self.like, self.profile.temperature)


@dataclass(frozen=True, eq=False, kw_only=True)
class PairPotential(Term):
    name: str = "pair"
    interactions: tuple[Interaction, ...]  # In the order of `pair_numbers`.
    cutoff: Floats  # (species, species)
    truncation: Truncation
    units: Units  # For messages.

    cost: ClassVar[float] = 1.2
    takes_test_particles: ClassVar[bool] = True
    pairwise: ClassVar[bool] = True

    def matrix(self, values: list[float]) -> Floats:
        """From one value for each interaction."""
        return np.array(values, float)[pair_numbers(len(self.cutoff))]

    def fitted_to(self, fluid: Fluid, temperature: float) -> Self:
        found, problems = [], []
        for each in self.interactions:
            try:
                if each.acts:
                    profile = each.profile.at(temperature)
                    each = each._replace(profile=profile, like=likeness(profile), tails=tails(profile))
                found.append(each)
            except Fault as fault:
                words = fault.words.format(f"r = {as_reported(fault.distance, 'length', self.units)}")
                remedy = "" if ";" in words else "; check its form, its numbers and their units"
                problems.append(f"{each.key}: for the pair {each.pair}, {words}{remedy}")
        if problems:
            raise ValueError("\n".join(problems))

        room = min(1.0, replace(self, interactions=tuple(found)).room(fluid))
        for n, each in enumerate(found):
            if each.acts:
                like = each.like._replace(sigma=pressed(each.profile, each.like.sigma, room))
                found[n] = each._replace(like=like, hardness=hardness(each.profile, like))
        # As in Lennard-Jones, a pair that does not interact still has a size.
        size = min((each.like.sigma for each in found if each.acts), default=float(self.cutoff.max()) / 2.5)
        found = [each if each.acts else each._replace(like=Likeness(size, 0.0)) for each in found]
        return replace(self, interactions=tuple(found))

    def room(self, fluid: Fluid) -> float:
        """The distance between neighbours in core sizes, if the particles were arranged as in fcc."""
        counts = fluid.species_counts * (self.energy_scale.diagonal() > 0)
        if not counts.any():
            return np.inf
        cube = counts @ self.core_size.diagonal() ** 3 / max(counts.sum(), fluid.particles)
        return float(CLOSE_PACKED * fluid.cell.volume / (fluid.particles * cube)) ** (1 / 3)

    @property
    def core_size(self) -> Floats:
        return self.matrix([each.like.sigma for each in self.interactions])

    @property
    def energy_scale(self) -> Floats:
        return self.matrix([each.like.epsilon for each in self.interactions])

    @property
    def hardness(self) -> Floats:
        return self.matrix([each.hardness for each in self.interactions])

    def at_cutoff(self) -> tuple[Floats, Floats]:
        jumps = [each.profile.at_cutoff for each in self.interactions]
        return self.matrix([jump.rise for jump in jumps]), self.matrix([jump.force for jump in jumps])

    def pair_counts(self, fluid: Fluid) -> Floats:
        """The sum of N_a N_b for each interaction."""
        counts = fluid.species_counts.astype(float)
        return np.bincount(pair_numbers(len(counts)).ravel(), np.outer(counts, counts).ravel()).astype(float)

    def harmless_guide(self, fluid: Fluid, temperature: float) -> float:
        if not shortening.is_liquid(self, fluid):
            return 1.0
        r = np.linspace(fluid.longest_cutoff, min(2 * fluid.core_sizes.max(), fluid.longest_cutoff), 200)
        squares = np.zeros(len(r))
        for each, count in zip(self.interactions, self.pair_counts(fluid), strict=True):
            profile = each.profile
            squares += count * np.interp(r, profile.distances, profile.values / temperature, right=0.0) ** 2
        integrals = np.cumsum(4 * np.pi * r**2 * squares) * (r[0] - r[1]) / fluid.cell.volume
        harmless = shortening.screening(self, fluid) * integrals < shortening.TOLERATED_VARIANCE
        return shortening.fraction(r[harmless].min(initial=r[0]), fluid)

    def summary(self, model: Fluid, units: Units) -> Iterator[Row]:
        for each in self.interactions:
            yield f"{each.pair} potential", each.typed if each.acts else "none"
            if not each.acts:
                continue
            profile, lowest = each.profile, int(np.argmin(each.profile.values))
            if 0 < lowest < len(profile.values) - 1 and profile.values[lowest] < 0:
                r = np.linspace(profile.distances[lowest - 1], profile.distances[lowest + 1], 2001)
                yield f"{each.pair} minimum at", r[np.argmin(profile(r))], "length"
                yield f"{each.pair} minimum", profile(r).min(), "energy"
            if profile.cause:
                yield f"{each.pair} hard core", profile.core, "length"
            yield f"{each.pair} cutoff", profile.cutoff, "length"

    def doubts(self, fluid: Fluid, units: Units) -> Iterator[str]:
        for each in self.interactions:
            if each.acts:
                yield from each.remarks
                yield from (f"{each.key}: for the pair {each.pair}, {text}" for text in _doubts(each, units))

    def run_info(self, fluid: Fluid) -> dict[str, Any]:
        inner = [shells for each in self.interactions for _, shells in each.shells()]
        if not inner:
            return {"truncation": self.truncation}
        temperature = next(each.profile.temperature for each in self.interactions if each.acts)
        biases = [shells.bias for shells in (*inner, *cutoff_shells(fluid, temperature).values())]
        return {"truncation": self.truncation, "thermometer_bias": max(biases)}

    def state_point(self) -> tuple[tuple[object, ...], tuple[object, ...]]:
        return (), (
            tuple(each.profile.source.identity for each in self.interactions),
            self.cutoff,
            self.truncation,
        )


def _doubts(interaction: Interaction, units: Units) -> Iterator[str]:
    profile = interaction.profile
    core, height = as_reported(profile.core, "length", units), f"{profile.core_height:.3g} kT"
    reached = profile.core_height < OUT_OF_REACH
    impulses = "so many moves will be rejected, and the virial pressure leaves out the impulses"
    if profile.cause == "barrier":
        subject = "the energy with that of the charges" if profile.charges else "the energy"
        yield (
            f"{subject} turns over at short range, so it gets a hard core at the top of its barrier, "
            f"r = {core}, which is {height} high" + f"; pairs may reach that, {impulses}" * reached
        )
    elif profile.cause == "table" and reached:
        yield (
            f"the table begins at r = {core}, only {height} above its least energy, and is a hard core from "
            f"there in; pairs may reach that, {impulses}; begin it at a shorter distance"
        )
    lowest = profile.values.min() + OUT_OF_REACH * profile.temperature
    for jump in profile.jumps():
        met = min(profile(jump.place * np.array([1 - 1e-9, 1 + 1e-9]))) < lowest
        if np.isfinite(jump.rise) and abs(jump.rise) > 1e-3 * profile.temperature and met:
            yield (
                f"the energy jumps by {jump.rise / profile.temperature:.3g} kT at r = "
                f"{as_reported(jump.place, 'length', units)}, {impulses}; smooth the step, as with tanh"
            )
            break
    if np.isfinite(profile.source.end) and abs(profile.last_value) > profile.temperature:
        yield (
            f"the table still has an energy of {profile.last_value / profile.temperature:.3g} kT at the "
            "cutoff; see that the file is whole, and that its units are right"
        )

"""An embedded-atom model in reduced units, and what follows from its tables."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import ClassVar, Self

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.model.parameters import Fluid, Units
from hmc_cli.model.terms import Footprint, Row, Term
from hmc_cli.potentials.eam.effective import Walls, effective_pair
from hmc_cli.potentials.eam.start import host_densities, require_tabulated
from hmc_cli.potentials.eam.tables import Tables
from hmc_cli.schema.units import as_reported

_SMOOTH = 1e-6  # In energy scales. No run could see a smaller jump at the cutoff.
_NOTICEABLE_JUMP = 0.01  # In k T.
_SLOPE_SPREAD = 0.1  # About how much F' differs between atoms, over its size.
_OUT_OF_REACH = 30.0  # In k T. Not one collision in a run gets so high.
_PRESSED = 3.0  # In k T: how far up the wall a liquid presses its neighbours.
_TOLERATED_VARIANCE = 0.01  # Of W, from a shortened guide.


@dataclass(frozen=True, eq=False, kw_only=True)
class EmbeddedAtom(Term):
    name: str = "eam"
    tables: Tables  # Of the fluid's species, like the walls.
    walls: Walls
    source: str  # What the file is, in words.
    digest: str  # Of its numbers.
    # `fitted_to` sets these two.
    host: Floats | None = None  # The usual density at an atom of each species.
    temperature: float = 0.0

    cost: ClassVar[float] = 2.5
    pairwise: ClassVar[bool] = True
    takes_test_particles: ClassVar[bool] = True
    extrapolates: ClassVar[bool] = True
    melting_heat: ClassVar[float] = 2.0

    @property
    def core_size(self) -> Floats:
        return self.walls.core_size

    @property
    def energy_scale(self) -> Floats:
        return self.walls.energy_scale

    def fitted_to(self, fluid: Fluid, temperature: float) -> Self:
        """An element of the file that the fluid lacks must not set the time step."""
        present = fluid.species_counts > 0
        for a, b in np.argwhere(np.outer(present, present) & (self.walls.barrier == 0)):
            raise ValueError(
                f"system.file: nothing keeps {fluid.species[a]} and {fluid.species[b]} apart at any "
                "distance; use a file that is complete without another potential"
            )
        require_tabulated(self.tables, fluid)
        walls = self.walls._replace(energy_scale=self.energy_scale * np.outer(present, present))
        return replace(self, walls=walls, host=host_densities(self.tables, fluid), temperature=temperature)

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        pairs = combinations_with_replacement(self.tables.elements, 2)
        return [pair for pair in pairs if self.energy_scale[pair]]

    def effective(self, a: int, b: int, r: Floats) -> tuple[Floats, Floats]:
        """The energy of a pair in this fluid, and its slope."""
        assert self.host is not None
        return effective_pair(self.tables, self.host, a, b, r)

    def at_cutoff(self) -> tuple[Floats, Floats]:
        """Where the density jumps too, each pair's jump is its own, and this is a usual one."""
        jumps, forces = np.zeros((2, *self.core_size.shape))
        last = np.nextafter(np.array(self.tables.cutoff), 0)
        for a, b in self._pairs:
            energy, slope = self.effective(a, b, last)
            size = max(abs(energy), _SLOPE_SPREAD * abs(energy - self.tables.pair(a, b, last)[0]))
            if size > _SMOOTH * self.energy_scale[a, b]:
                jumps[a, b] = jumps[b, a] = math.copysign(size, -energy)
            forces[a, b] = forces[b, a] = abs(slope)
        return jumps, forces

    def work_variances(self, fluid: Fluid, r: Floats, errors: Mapping[tuple[int, int], Floats]) -> Floats:
        """What these errors in the pairs' energies add to the variance of W, from r[0] in to each even step.

        The pairs are taken as independent, and as spread evenly wherever they do not repel.
        """
        counts, squares = fluid.species_counts.astype(float), np.zeros(len(r))
        for (a, b), error in errors.items():
            crowding = np.exp(np.minimum(_PRESSED - self.effective(a, b, r)[0] / self.temperature, 0))
            squares += counts[a] * counts[b] / (1 + (a == b)) * crowding * (error / self.temperature) ** 2
        volume = min(fluid.cell.volume, 2 * fluid.sites * self.core_size.max() ** 3)  # A drop is dense too.
        return 2 * np.cumsum(4 * math.pi * r**2 * squares) * (r[0] - r[1]) / volume

    def harmless_guide(self, fluid: Fluid, temperature: float) -> float:
        """Many tables end in a long stretch of next to nothing."""
        r = np.linspace(self.tables.cutoff, min(self.core_size.max(), self.tables.cutoff), 200)
        variances = self.work_variances(fluid, r, {pair: self.effective(*pair, r)[0] for pair in self._pairs})
        return float(r[variances <= _TOLERATED_VARIANCE].min(initial=r[0]) / r[0])

    def summary(self, model: Fluid, units: Units) -> Iterator[Row]:
        yield "tables", self.source
        yield "cutoff", self.cutoff, "length"
        for a, b in self._pairs:
            yield f"{model.species[a]}-{model.species[b]} core size", self.core_size[a, b], "length"

    def doubts(self, fluid: Fluid, units: Units) -> Iterator[str]:
        for a, b in self._pairs:
            if (barrier := self.walls.barrier[a, b]) < _OUT_OF_REACH * self.temperature:
                height = as_reported(barrier, "energy", units)
                core = as_reported(self.walls.hard_core[a, b], "length", units)
                yield (
                    f"system.file: the repulsion of {fluid.species[a]}-{fluid.species[b]} rises no higher "
                    f"than {height}, or {barrier / self.temperature:.3g} kT, so a hard core of {core} keeps "
                    "it from collapsing; the model may not be meant for this temperature"
                )
        if (jump := np.abs(self.at_cutoff()[0]).max()) > _NOTICEABLE_JUMP * self.temperature:
            yield (
                f"system.file: the energy of a pair jumps by about {as_reported(jump, 'energy', units)} at "
                "the cutoff, so many moves will be rejected and the virial pressure misses an impulse; to "
                "avoid both, use tables that fade to zero"
            )

    def footprint(self, threads: int) -> Footprint:
        count, points = len(self.tables.elements), len(self.tables.pairs[0][0].values)
        cause = f"system.file: {count} elements with tables of {points:,} points"
        return Footprint(
            3 * 64 * count**2 * points, cause, "use fewer species, or a file with shorter tables"
        )

    def state_point(self) -> tuple[tuple[object, ...], tuple[object, ...]]:
        return (), (self.name, self.digest)

"""The compiled side of a term: what it is asked, and what it answers."""

from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined
from hmc_cli.machine.structs import Struct
from hmc_cli.model.jumps import Shells
from hmc_cli.neighbours.cell_list import CellList

if TYPE_CHECKING:
    from hmc_cli.calculators.calls import Calls

# The kinds of force.
GUIDE = 0  # A proposal's, at the ends of a step.
TRUE = 1  # -grad U, between its jumps.
SMEARED = 2  # The same, with each jump's impulse spread over a thin shell.
CORE = 3  # Only of the terms that keep sites apart, for a start with overlaps.
WITHIN = 4  # A proposal's, between the stages of a step.


class Sites(NamedTuple):
    """A configuration as a term sees it. The arrays are flat: x, y, z of one site after another."""

    positions: Array
    forces: Array
    arms: Array  # From the centre of the site's molecule; empty without molecules.
    box: Array
    probing: bool  # The call must change nothing that later results depend on.


class Totals(NamedTuple):
    """The energy of a configuration that has blown up is not finite."""

    energy: float
    virial: float  # -3 V dU/dV, as the particles' centres are scaled; without any `tail_energy`.
    laplacian: float  # In the particles' positions; NaN if it is not known.


BLOWN_UP = Totals(np.nan, np.nan, np.nan)


class Guide(NamedTuple):
    """How the forces of a proposal may depart from those of the energy.

    Distant pairs change slowly, so they may act only at the ends of a step, with all of its impulse.
    """

    cutoff: float | None = None
    smoothing: float = 0.0
    near: float = 0.0  # The range of the pair forces within a step; zero for no limit.
    boost: float = 1.0  # Of what lies beyond, at the ends of a step.


class TestParticle(Struct):
    """One more particle, whose energy with a configuration is asked for."""

    positions: Array  # (its sites, 3)
    species: Array
    hosts: CellList  # Finds the configuration's sites near a point.
    host_positions: Array
    host_species: Array
    overlap_energy: float  # An energy above which the exact value does not matter.


class Evaluator(Struct):
    """Works out one term. A potential's `evaluator.py` has a `build(term, model, team)` that makes its own.

    Kernels call the methods down to `fits`, and `insertion_energy`. Python calls the rest.
    """

    force_precision: ClassVar[type] = np.float64  # A checkpoint need keep no more of the forces than this.

    def add_forces(self, sites: Sites, kind: int) -> bool:
        """Add the forces of this kind. False if the sites have blown up."""
        raise NotImplementedError

    def measure(self, sites: Sites) -> Totals:
        """In float64, and a fixed function of the positions and the box."""
        raise NotImplementedError

    @inlined
    def guide_error(self) -> float:
        """An estimate of U - U_guide at the last `GUIDE` forces, by which the clock times a trajectory.

        Any function of the positions leaves the sampling exact; a good one raises the acceptance.
        """
        return 0.0

    @inlined
    def extrapolated(self) -> int:
        """How many sites were beyond the end of a table at the last `TRUE` or `SMEARED` forces."""
        return 0

    @inlined
    def fits(self, box: Array) -> bool:
        """Whether the box is large enough for a reach of the term's own, beside the model's cutoff."""
        return True

    @property
    def calls(self) -> "Calls | None":
        """Of the calculator that it asks, or that it stands in for."""
        return None

    def prepare_insertions(self, box: Array) -> float:
        """Prepare for `insertion_energy`, and return how far it looks."""
        raise NotImplementedError

    def insertion_energy(self, particle: TestParticle) -> float:
        """What a test particle would add to the energy last measured."""
        raise NotImplementedError

    def energies(self) -> dict[str, float]:
        """The parts of the energy last measured, under names such as `pair_energy` for `hmc energy`."""
        raise NotImplementedError

    def set_guide(self, guide: Guide) -> bool:
        """Returns whether the guide forces now differ from the exact ones."""
        return False

    def smear_jumps(self, shells: Shells) -> None:
        """Set the shells of the `SMEARED` forces. It is asked only of a term whose energy jumps."""
        raise NotImplementedError

    def expect_displacement(self, displacement: float, volume: float) -> None:
        """Prepare for this longest displacement between two evaluations. It changes only the speed."""

    def checkpoint(self) -> dict[str, Array]:
        """The arrays, not copies, that must be restored for the same bits to follow."""
        return {}

    def tail_pressure(self, volume: Array) -> Array | float:
        return 0.0


class Subtotals(Struct):
    """Where each share of a task leaves its part of the `Totals`."""

    parts: Array

    @classmethod
    def of(cls, shares: int) -> "Subtotals":
        return cls(aligned_zeros((shares, 8), float))

    @inlined
    def put(self, share: int, energy: float, virial: float, laplacian: float) -> None:
        self.parts[share, 0], self.parts[share, 1], self.parts[share, 2] = energy, virial, laplacian

    @inlined
    def added_up(self) -> Totals:
        energy = virial = laplacian = 0.0
        for part in self.parts:
            energy, virial, laplacian = energy + part[0], virial + part[1], laplacian + part[2]
        return Totals(energy, virial, laplacian)

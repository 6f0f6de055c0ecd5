"""What the move needs of a system, and the simplest one: points in unbounded space."""

from typing import TYPE_CHECKING

from hmc_cli.engine.systems.state import ENERGY, LAPLACIAN, VIRIAL, State
from hmc_cli.machine.jit import Array, inlined
from hmc_cli.machine.structs import Struct
from hmc_cli.potentials.evaluator import Evaluator, Guide, Sites

if TYPE_CHECKING:
    from hmc_cli.calculators.calls import Calls


class System(Struct):
    inverse_mass: Array  # Of every momentum component; zero about the axis of a linear molecule.
    terms: dict[str, Evaluator]  # By name.
    potential: Evaluator  # Their sum.
    guided: bool  # The proposal's forces are not those of the energy.

    @inlined
    def drift(self, state: State, duration: float) -> None:
        """Move the positions and orientations as if there were no forces."""
        translate(state, self.inverse_mass, duration)

    @inlined
    def update_forces(self, state: State, kind: int) -> bool:
        """Set the forces of this kind. False if the state has blown up."""
        return set_forces(self.potential, as_sites(state, False), kind)

    @inlined
    def measure(self, state: State) -> None:
        """Set `state.observed`."""
        observe(self.potential, as_sites(state, False), state)

    @property
    def calls(self) -> "Calls | None":
        """Of the model's calculator, if it has one."""
        return next((term.calls for term in self.terms.values() if term.calls), None)

    def set_guide(self, guide: Guide) -> None:
        departures = [term.set_guide(guide) for term in self.terms.values()]
        self.guided = any(departures)

    def expect_displacement(self, displacement: float, volume: float) -> None:
        for term in self.terms.values():
            term.expect_displacement(displacement, volume)

    def tail_pressure(self, volume: Array) -> Array | float:
        return sum(term.tail_pressure(volume) for term in self.terms.values())

    def energies(self) -> dict[str, dict[str, float]]:
        """The parts of each term's energy as last measured, by the name of the term."""
        return {name: term.energies() for name, term in self.terms.items()}

    def checkpoint(self) -> dict[str, Array]:
        """Each term's arrays, under its name. Those of the first are bare, as stored files have them."""
        (_, first), *others = self.terms.items()
        arrays = first.checkpoint()
        for name, term in others:
            for key, array in term.checkpoint().items():
                if arrays.setdefault(f"{name}_{key}", array) is not array:
                    raise ValueError(f"two terms keep an array named {name}_{key}")
        return arrays

    def site_positions(self, state: State) -> Array:
        """Flat and unwrapped."""
        return state.positions.copy()


@inlined
def as_sites(state: State, probing: bool) -> Sites:
    """A state in which every particle is one site."""
    return Sites(state.positions, state.forces, state.positions[:0], state.box, probing)


@inlined
def translate(state: State, inverse_mass: Array, duration: float) -> None:
    positions, momenta = state.positions, state.momenta
    for k in range(len(positions)):
        positions[k] += duration * inverse_mass[k] * momenta[k]


@inlined
def set_forces(potential: Evaluator, sites: Sites, kind: int) -> bool:
    for k in range(len(sites.forces)):
        sites.forces[k] = 0.0
    return potential.add_forces(sites, kind)


@inlined
def observe(potential: Evaluator, sites: Sites, state: State) -> None:
    state.observed[ENERGY], state.observed[VIRIAL], state.observed[LAPLACIAN] = potential.measure(sites)

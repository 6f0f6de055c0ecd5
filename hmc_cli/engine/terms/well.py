"""Particles in the harmonic well U = k x^2 / 2."""

from typing import NamedTuple

from hmc_cli.engine.machine.jit import Array
from hmc_cli.engine.systems.state import ENERGY, LAPLACIAN, VIRIAL, State


class WellSystem(NamedTuple):
    inverse_mass: Array
    spring_constant: float
    guided: bool = False


def drift(system: WellSystem, state: State, duration: float) -> None:
    for k in range(len(state.positions)):
        state.positions[k] += duration * system.inverse_mass[k] * state.momenta[k]


def update_forces(system: WellSystem, state: State, exact: bool) -> bool:
    for k in range(len(state.positions)):
        state.forces[k] = -system.spring_constant * state.positions[k]
    return True


def measure(system: WellSystem, state: State) -> None:
    squares = 0.0
    for k in range(len(state.positions)):
        squares += state.positions[k] ** 2
    state.observed[ENERGY] = 0.5 * system.spring_constant * squares
    state.observed[VIRIAL] = -system.spring_constant * squares
    state.observed[LAPLACIAN] = system.spring_constant * len(state.positions)

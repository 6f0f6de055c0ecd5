"""A point in phase space."""

import numpy as np

from hmc_cli.machine.jit import Array, aligned, inlined, kernel
from hmc_cli.machine.structs import Struct
from hmc_cli.model.cell import Cell
from hmc_cli.neighbours import cell

ENERGY, VIRIAL, LAPLACIAN = range(3)


class State(Struct):
    """Positions are flat: x, y, z of one particle after another, with molecules before free atoms.

    Momenta and forces have the same layout, followed by each molecule's angular momentum and torque in its
    principal frame, so that a kick or a kinetic energy is one loop whatever the system.
    """

    positions: Array
    images: Array  # How many of each of the cell's vectors wrapping has taken off.
    orientations: Array  # (molecules, 4) unit quaternions, scalar first.
    momenta: Array
    forces: Array
    guide_error: Array  # One number, which comes with the forces; see `Evaluator.guide_error`.
    box: Array
    observed: Array  # Indexed by ENERGY and its neighbours; NaN until the configuration is measured.
    order: Array  # The order parameters, each NaN until it is wanted; then their tables of clusters.

    @property
    def cell(self) -> Cell:
        """It shares the array `box`, and so follows the volume moves."""
        return Cell(self.box)

    def arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in State.__annotations__}

    def copy(self) -> "State":
        return State(**{name: aligned(array) for name, array in self.arrays().items()})

    def become(self, other: "State") -> None:
        """`copy_state` for Python."""
        for name, array in self.arrays().items():
            array[...] = getattr(other, name)


def resting_state(positions: Array, orientations: Array, box: Array) -> State:
    momenta = aligned(np.zeros(positions.size + 3 * len(orientations)))
    return State(
        aligned(np.asarray(positions, float).ravel()),
        np.zeros(positions.size, np.int32),
        np.array(orientations, float, order="C"),
        momenta,
        aligned(momenta),
        np.zeros(1),
        np.array(box, float),
        np.full(3, np.nan),
        np.empty(0),
    )


def unwrapped_centres(state: State) -> Array:
    return state.positions.reshape(-1, 3) + state.cell.positions(state.images.reshape(-1, 3))


@kernel
def _copy(source: Array, target: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def copy_state(source: State, target: State) -> None:
    _copy(source.positions, target.positions)
    _copy(source.images, target.images)
    _copy(source.momenta, target.momenta)
    _copy(source.forces, target.forces)
    _copy(source.guide_error, target.guide_error)
    cell.copy_box(source.box, target.box, 1.0)
    _copy(source.observed, target.observed)
    _copy(source.order, target.order)
    for molecule in range(len(source.orientations)):
        for part in range(4):
            target.orientations[molecule, part] = source.orientations[molecule, part]


@inlined
def scale_state(source: State, target: State, factors: tuple[float, float, float]) -> None:
    """Copy a state, with its box and its particles' centres stretched."""
    copy_state(source, target)
    cell.stretch(target.box, target.positions, factors)


@inlined
def volume(state: State) -> float:
    return cell.volume(state.box)

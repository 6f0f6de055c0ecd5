"""Rigid molecules: sites from orientations, torques from site forces, and free rotation."""

import math

from hmc_cli.engine.machine.jit import Array, inlined, kernel
from hmc_cli.engine.machine.structs import Struct
from hmc_cli.engine.systems.state import State

Triple = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]

# NO_SQUISH (Miller et al., J. Chem. Phys. 116, 8649): exact turns about one principal axis at a time.
_TURNS = ((2, 0.5), (1, 0.5), (0, 1.0), (1, 0.5), (2, 0.5))
AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


class Bodies(Struct):
    """The sites of a system with molecules. A free atom is a particle with one site and no orientation."""

    first_site: Array  # Of each particle, and one past the last.
    offsets: Array  # In the principal frame; flat, like the rest.
    arms: Array  # The same in the frame of the box.
    positions: Array
    forces: Array


@inlined
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def rotate(q: Quaternion, v: Triple) -> Triple:
    """q v q*, which takes a vector from the principal frame to the box's."""
    once = cross(q[1:], v)
    twice = cross(q[1:], once)
    return (
        v[0] + 2 * (q[0] * once[0] + twice[0]),
        v[1] + 2 * (q[0] * once[1] + twice[1]),
        v[2] + 2 * (q[0] * once[2] + twice[2]),
    )


@inlined
def _unrotate(q: Quaternion, v: Triple) -> Triple:
    return rotate((-q[0], q[1], q[2], q[3]), v)


@inlined
def _product(p: Quaternion, q: Quaternion) -> Quaternion:
    across = cross(p[1:], q[1:])
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + q[0] * p[1] + across[0],
        p[0] * q[2] + q[0] * p[2] + across[1],
        p[0] * q[3] + q[0] * p[3] + across[2],
    )


@inlined
def triple(flat: Array, index: int) -> Triple:
    return flat[3 * index], flat[3 * index + 1], flat[3 * index + 2]


@inlined
def orientation(quaternions: Array, particle: int) -> Quaternion:
    if particle >= len(quaternions):
        return 1.0, 0.0, 0.0, 0.0
    q = quaternions
    return q[particle, 0], q[particle, 1], q[particle, 2], q[particle, 3]


@kernel
def place_sites(bodies: Bodies, state: State) -> None:
    for particle in range(len(bodies.first_site) - 1):
        q = orientation(state.orientations, particle)
        for site in range(bodies.first_site[particle], bodies.first_site[particle + 1]):
            arm = rotate(q, triple(bodies.offsets, site))
            for axis in range(3):
                bodies.arms[3 * site + axis] = arm[axis]
                bodies.positions[3 * site + axis] = state.positions[3 * particle + axis] + arm[axis]


@kernel
def gather_forces(bodies: Bodies, state: State, forces: Array) -> None:
    """Sum the site forces into each particle's force, and each molecule's torque in its principal frame."""
    for particle in range(len(bodies.first_site) - 1):
        force = torque = (0.0, 0.0, 0.0)
        for site in range(bodies.first_site[particle], bodies.first_site[particle + 1]):
            pull = triple(bodies.forces, site)
            twist = cross(triple(bodies.arms, site), pull)
            force = force[0] + pull[0], force[1] + pull[1], force[2] + pull[2]
            torque = torque[0] + twist[0], torque[1] + twist[1], torque[2] + twist[2]
        torque = _unrotate(orientation(state.orientations, particle), torque)
        for axis in range(3):
            forces[3 * particle + axis] = force[axis]
            if particle < len(state.orientations):
                forces[len(state.positions) + 3 * particle + axis] = torque[axis]


@inlined
def _turn_about(axis: Triple, angle: float) -> Quaternion:
    sine = math.sin(0.5 * angle)
    return math.cos(0.5 * angle), sine * axis[0], sine * axis[1], sine * axis[2]


@kernel
def rotate_freely(state: State, inverse_mass: Array, duration: float) -> None:
    """Turn every molecule as a free top, reversibly and preserving phase-space volume."""
    for molecule in range(len(state.orientations)):
        index = len(state.positions) // 3 + molecule
        q = orientation(state.orientations, molecule)
        momentum, inverse_moment = triple(state.momenta, index), triple(inverse_mass, index)
        if inverse_moment[0] > 0:
            for axis, fraction in _TURNS:
                turn = _turn_about(AXES[axis], fraction * duration * momentum[axis] * inverse_moment[axis])
                q, momentum = _product(q, turn), _unrotate(turn, momentum)
        elif momentum[1] != 0 or momentum[2] != 0:
            # A linear molecule turns exactly, about its angular momentum. The splitting would leak momentum
            # into the axis that has no inertia.
            size = math.hypot(momentum[1], momentum[2])
            unit = 0.0, momentum[1] / size, momentum[2] / size
            q = _product(q, _turn_about(unit, duration * size * inverse_moment[1]))
        norm = math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2)
        for part in range(4):
            state.orientations[molecule, part] = q[part] / norm
        for axis in range(3):
            state.momenta[3 * index + axis] = momentum[axis]

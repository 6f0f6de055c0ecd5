"""How the checks measure the impulse of an energy that jumps at its cutoff.

The density of pairs steps by the factor exp(-J / kT) across a jump J. A force that does the work
2 kT tanh(J / 2kT) over a thin shell there has the same mean as the impulse, however large J is.
"""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.model.parameters import Floats, Fluid, Parameters
from hmc_cli.model.terms import PerPair, Term

_WIDEST = 0.02  # Of the cutoff. The shell's force is then about that of a collision, and adds little noise.
_THINNEST = 1e-4  # Of the cutoff; float32 does not resolve less.
_OF_THE_SCALE = 0.1  # The most that a shell takes up of the distance over which g(r) changes.
_VIBRATION = 0.1  # A pair in a crystal vibrates by this many core sizes where kT is its energy scale.
_FIELD = 0.3  # In core sizes: the usual size of the thermometer's field.
_STRAIN = 1e-3  # In ln V. A few dozen pairs of a small sample then cross the cutoff.
_STRAIN_OF_ONE = 0.022  # Over the root of N, it keeps the work of the strain well under kT.


class Shells(NamedTuple):
    """Each array has an entry for every pair of species."""

    work: Floats
    width: Floats
    bias: float  # A bound on the relative error in the temperature, from the change in g(r) across a shell.


def cutoff_shells(fluid: Fluid, temperature: float) -> dict[str, Shells]:
    """Of each term whose energy jumps, by its name."""
    jumping = [term for term in fluid.terms if term.exact and np.any(term.weight * term.at_cutoff()[0])]
    return {term.name: _shells(term, len(fluid.species), temperature) for term in jumping}


def _shells(term: Term, species: int, temperature: float) -> Shells:
    jump, force = (term.weight * np.broadcast_to(each, (species, species)) for each in term.at_cutoff())
    return shells_at(term.cutoff, jump, force, term.core_size, term.energy_scale, temperature)


def shells_at(
    place: PerPair,
    jump: PerPair,
    force: PerPair,
    core_size: PerPair,
    energy_scale: PerPair,
    temperature: float,
) -> Shells:
    """For a jump at any distance, with the size of the force beside it."""
    contrast = np.tanh(jump / (2 * temperature))

    looseness = np.sqrt(temperature / np.maximum(energy_scale, temperature))
    vibration = _VIBRATION * core_size * looseness
    scale = 1 / (1 / vibration + np.abs(force) / temperature)
    width = np.minimum(_WIDEST * place * np.abs(contrast), _OF_THE_SCALE * scale)
    width = np.maximum(width, _THINNEST * place)
    bias = np.max(np.abs(contrast) * width / scale) / 3
    return Shells(np.asarray(2 * temperature * contrast), np.asarray(width), float(bias))


def strain_for(parameters: Parameters) -> float:
    """The displacement of a finite difference. A bias may be as stiff as the whole sample."""
    particles = parameters.system.particles
    return min(_STRAIN, 0.25 / particles if parameters.biased else _STRAIN_OF_ONE / math.sqrt(particles))


def single_crossings(fluid: Fluid, parameters: Parameters) -> tuple[float, float]:
    """What one crossing of a jump adds to a reading of B . grad U, and to one of P V.

    In a few particles such crossings are rare, and a run that has seen none has no scatter to show for them.
    """
    field, pressure, strain = 0.0, 0.0, strain_for(parameters)
    for shells in cutoff_shells(fluid, parameters.temperature).values():
        field = max(field, float(np.max(np.abs(shells.work) / shells.width * _FIELD * fluid.pair_cores)))
        pressure = max(pressure, float(np.abs(shells.work).max()) / (2 * strain))
    if any(each.kind in ("largest-cluster", "python") for each in parameters.biased):
        step = parameters.temperature / strain  # Of a bias that jumps by many kT.
        field, pressure = max(field, step), max(pressure, step)
    return field, pressure

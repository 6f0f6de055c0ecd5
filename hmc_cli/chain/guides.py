"""Chooses how far the forces of a proposal may depart from those of the energy."""

import math

from hmc_cli.engine.moves.integrators import splitting_for
from hmc_cli.model.parameters import Fluid, Parameters
from hmc_cli.potentials.evaluator import Guide

# A typical pair takes this many stages to cross the smoothed shell, if each stage feels it or only each step.
_CROSSING, _SPLIT_CROSSING = 4.5, 13.0
_NEAR = 1.75  # In the largest core size: beyond the first shell of neighbours.
_WORTH_SPLITTING = 1.3  # The least cutoff, in near ranges.
_FEWEST_PAIRS = 8.0  # Of a site. With fewer, little of the work is in pairs.


def guide_for(parameters: Parameters, time_step: float, fraction: float, lightest_mass: float) -> Guide:
    """A guide cutoff that the spec does not give is this fraction of the longest cutoff."""
    system, trajectory, splitting = parameters.system, parameters.trajectory, splitting_for(parameters)
    cutoff, smoothing = trajectory.guide_cutoff, trajectory.guide_smoothing
    if cutoff == "auto" or cutoff is None:
        cutoff = fraction * system.longest_cutoff
    near = _near_range(system, cutoff) if trajectory.corrected and system.periodic else 0.0
    if smoothing == "auto":
        speed = math.sqrt(2 * parameters.temperature / lightest_mass)
        # The steps miss more of the ramp's work in a large sample, and the clock allows a wide ramp.
        crossing = _SPLIT_CROSSING * max(1.0, system.sites / 2000) ** (1 / 6) if near else _CROSSING
        smoothing = crossing * speed * time_step / splitting.stages
    return Guide(cutoff, smoothing, near, 0.5 / splitting.kicks[0])


def _near_range(fluid: Fluid, cutoff: float) -> float:
    """Zero unless it pays to leave the distant pairs out of the stages within a step."""
    near = _NEAR * fluid.core_sizes.max()
    pairs = 2 / 3 * math.pi * cutoff**3 * fluid.sites / fluid.cell.volume
    pays = fluid.mostly_pairs and cutoff > _WORTH_SPLITTING * near and pairs > _FEWEST_PAIRS
    return float(near) if pays else 0.0


def shortest_guide(fluid: Fluid) -> float:
    """The fraction of the longest cutoff below which a shorter guide would save little work."""
    if not fluid.mostly_pairs:
        return 1.0
    cutoff = (_FEWEST_PAIRS * fluid.cell.volume / (2 / 3 * math.pi * fluid.sites)) ** (1 / 3)
    return min(1.0, max(cutoff, _NEAR * fluid.core_sizes.max()) / fluid.longest_cutoff)


def harmless_guide(fluid: Fluid, temperature: float) -> float:
    """The fraction of the longest cutoff at which the forces may stop without much noise in W."""
    shortened = [term for term in fluid.terms if term.guide and term.pairwise]
    return max((term.harmless_guide(fluid, temperature) for term in shortened), default=1.0)

"""Ranges that no run could walk, and those that it had better not."""

import math
from collections.abc import Iterator

from hmc_cli.model.order import OrderParameter
from hmc_cli.model.parameters import Fluid, Model, Parameters, Units
from hmc_cli.schema.units import as_reported

_FEWEST_SIZES = 5


def range_problem(order: OrderParameter, model: Model, units: Units) -> str | None:
    if order.range is None:
        return None
    (low, high), key = order.range, f"bias.{order.name}.range"
    if not high - low > 1e-9 * abs(high):
        return f"{key}: it is empty; give the low end first, and then a higher one"
    if order.kind == "steinhardt" and (low < 0 or high > 1):
        return f"{key}: Q{order.degree} lies between 0 and 1, and in a crystal mostly under 0.6; narrow it"
    if order.kind == "energy" and not model.periodic and low < 0:
        return f"{key}: the oscillator's energy is never negative; begin it at 0 or above"
    if not model.periodic:
        return None
    if order.kind == "density" and high > (densest := _densest(model, units)):
        return (
            f"{key}: too wide for the box, which is under two cutoffs across from a density of "
            f"{as_reported(densest, 'density', units)} on; end it lower, or use more particles"
        )
    if order.kind != "largest-cluster":
        return None
    if low < 0 or high - low < _FEWEST_SIZES:
        return f"{key}: a cluster's size is a count; give at least {_FEWEST_SIZES} sizes, from 0 or above"
    if high > (largest := _largest_ball(order, model, 0.0)):
        return (
            f"{key}: too wide for the box: a round cluster of over {largest:,} touches its own images; "
            f"end it at {_largest_ball(order, model, order.cutoff):,} or below, or use more particles"
        )
    return None


def range_doubts(parameters: Parameters, fluid: Fluid) -> Iterator[str]:
    for order in parameters.order:
        if order.range and order.kind == "largest-cluster":
            largest = _largest_ball(order, fluid, order.cutoff)
            if order.range.high > largest:
                yield (
                    f"bias.{order.name}.range: a cluster of over {largest:,} comes within two bonds of its "
                    "own images, which lowers its free energy; end the range there, or use more particles"
                )


def _largest_ball(order: OrderParameter, fluid: Fluid, margin: float) -> int:
    """How many of the sites that it looks at fit into a ball that stays so far from the faces."""
    members = fluid.species_counts[list(order.species)].sum() if order.species else fluid.particles
    diameter = max(fluid.cell.widths.min() - 2 * margin, 0.0)
    return int(members * math.pi / 6 * diameter**3 / fluid.cell.volume)


def _densest(fluid: Fluid, units: Units) -> float:
    amount = float(fluid.masses @ fluid.species_counts) if units.physical else fluid.particles
    return amount / fluid.cell.volume * float(fluid.cell.widths.min() / (2 * fluid.longest_cutoff)) ** 3

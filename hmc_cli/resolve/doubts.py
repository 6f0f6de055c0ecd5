"""Warnings about a model that can be run, but is probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from hmc_cli.model.parameters import Fluid, Parameters
from hmc_cli.model.records import insertion_kinds
from hmc_cli.resolve.ranges import range_doubts

_NEARLY_LINEAR = 1e-3  # The least moment of inertia over the greatest.


def doubts(parameters: Parameters) -> list[str]:
    system = parameters.system
    if not system.periodic:
        return []
    found = [*_nearly_linear(system), *range_doubts(parameters, system)]
    if parameters.measure.insertions and len(insertion_kinds(system)) < len(np.unique(system.particle_kinds)):
        found.append("measure.insertions: ions are left out, since one cannot be inserted alone")
    for term in system.terms:
        found += term.doubts(system, parameters.units)
    return found


def _nearly_linear(fluid: Fluid) -> Iterator[str]:
    for kind, shape in zip(fluid.molecules, fluid.shapes, strict=True):
        if 0 < shape.moments[0] < _NEARLY_LINEAR * shape.moments[2]:
            yield (
                f"system.molecules.{kind.name}: it is nearly linear but not quite, so it also spins about "
                "its axis, which adds k/2 to its heat capacity; if it is meant to be linear, put its sites "
                "on one straight line"
            )

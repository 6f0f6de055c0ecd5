"""OpenMM's CPU platform: plain leapfrog MD with one thread and no logging.

`NonbondedForce` is faster than the same potential as a `CustomNonbondedForce`. The platform has no setting
for its neighbour list.
"""

import json
from importlib import metadata

import numpy as np

from .measuring import Timing, execute, probe
from .systems import Configuration


class OpenMM:
    name = "OpenMM, plain MD"

    def version(self) -> str | None:
        try:
            return metadata.version("openmm")
        except metadata.PackageNotFoundError:
            return None

    def time(self, start: Configuration, steps: int) -> Timing:
        system = start.system
        np.savez(
            start.folder / "openmm.npz",
            positions=start.wrapped()[0],
            box=start.box,
            cutoff=system.pairs[0, 0].cutoff,
            temperature=system.temperature,
            time_step=system.time_step,
        )
        finished = execute([*probe("time_openmm"), "openmm.npz", str(steps)], start.folder)
        return Timing(steps, peak_megabytes=finished.peak_megabytes, **json.loads(finished.output))

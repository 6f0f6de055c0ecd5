"""The path from a reference to the model, as the chain that climbs it and the analysis both know it.

A coupling s gives the energy s U_ref up to 1, and (s - 1) U + (2 - s) U_ref from there to 2. A fluid's path
begins at 0, with the ideal gas, and its U_ref is that of soft spheres. A crystal's begins at 1, with springs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

Phase = Literal["crystal", "liquid"]

IDEAL, REFERENCE, MODEL = 0.0, 1.0, 2.0
STAY = 8  # Samples at one rung. The climber visits every rung on its way up, and again on its way down.


@dataclass(frozen=True)
class FreeEnergy:
    phase: Phase
    wavelength: float


def weights_at(coupling: float) -> tuple[float, float]:
    """Of the model and of the reference."""
    return (0.0, coupling) if coupling < REFERENCE else (coupling - REFERENCE, MODEL - coupling)


class Survey(NamedTuple):
    """What the end of the warm-up found. Of a crystal's sites, lengths are in the distance between two."""

    volume: float
    pressure: float
    diameter: float  # Of a fluid's soft spheres.
    spring_constant: float
    site_distance: float
    vibration: float  # The RMS distance of an atom from its mean place.
    shift: float  # The RMS distance of that from where it started,
    roughness: float  # and how far from alike the distances between neighbours were at the start.

    @classmethod
    def stored_in(cls, checkpoint: Mapping[str, np.ndarray]) -> "Survey":
        return cls(*map(float, checkpoint["ladder_survey"]))

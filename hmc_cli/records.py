"""What a chain records, declared once for the engine, the file and the analysis."""

from typing import Literal, NamedTuple

import numpy as np

from hmc_cli.parameters import Dimension, Parameters


class Column(NamedTuple):
    """One number a move. States are those after the accept or reject; changes are those proposed."""

    name: str
    dimension: Dimension
    description: str
    needs: Literal["", "box", "molecules", "pressure"] = ""
    dtype: str = "float64"
    in_loop: bool = True  # The compiled loop sets it; the chain works out the others.

    @property
    def blank(self) -> float:
        """What stands for a move on which it was not recorded, as in a file from before it existed."""
        return np.nan if self.dtype.startswith("float") else 0


COLUMNS = (
    Column("potential_energy", "energy", "U of the whole system, tail included"),
    Column("delta_u", "energy", "Change in U of the proposal"),
    Column("delta_k", "energy", "Change in K of the proposal"),
    Column("delta_h", "energy", "delta_u + delta_k; not finite for a proposal that blew up"),
    Column("accepted", "none", "Whether the proposal was accepted", dtype="bool"),
    Column("exponent", "none", "The x in the acceptance probability min(1, exp(-x)) that the rule used"),
    Column("work", "none", "beta1 dU - ln P(p')/P(p) - ln J with the true P and J; inf where P(p') = 0"),
    Column("kinetic_energy", "energy", "Translational K of the drawn momenta"),
    Column("force_squared", "force_squared", "Sum of |F|^2 over particles; NaN where not measured"),
    Column("laplacian", "stiffness", "Laplacian of U in the particles' positions"),
    Column("virial", "energy", "-sum r dV/dr, between centres for molecules, without the tail", "box"),
    Column(
        "pressure",
        "pressure",
        "Ideal term at T1, virial and tail; no impulse at the cutoff",
        "box",
        in_loop=False,
    ),
    Column("rotational_energy_1", "energy", "Drawn K about the axis of least inertia", "molecules"),
    Column("rotational_energy_2", "energy", "Drawn K about the middle principal axis", "molecules"),
    Column("rotational_energy_3", "energy", "Drawn K about the axis of greatest inertia", "molecules"),
    Column("volume", "volume", "Volume after the volume move", "pressure"),
    Column("volume_accepted", "none", "Whether the volume move was accepted", "pressure", "bool"),
    # These are measured every few moves, and are NaN between.
    Column("field_gradient", "energy", "B . grad U, for the thermometer's field B", "box", "float32"),
    Column("field_divergence", "none", "div B; k T = <B . grad U> / <div B>", "box", "float32"),
    Column("turning_gradient", "energy", "B . grad U in the molecules' orientations", "molecules", "float32"),
    Column("turning_divergence", "none", "div B in the molecules' orientations", "molecules", "float32"),
    Column("mechanical_pressure", "pressure", "N k T1 / V - dU/dV, impulse included", "pressure", "float32"),
    Column("displacement", "length", "Median since production began, of the slowest kind", "box", "float32"),
    Column(
        "orientation_memory", "none", "<e(t) . e(0)> of the slowest principal axis", "molecules", "float32"
    ),
    Column("bragg_peak", "none", "The highest S(k) / N", "box", "float32", in_loop=False),
)

# Histograms count momentum components in units of their stated spread, z = p / sqrt(m k T2), so that all
# masses and moments of inertia share one curve. The outermost bins also take whatever lies beyond them.
HISTOGRAM_EDGES = np.linspace(-8.0, 8.0, 161)
HISTOGRAM_KINDS = ("drawn", "drawn_accepted", "final_accepted")
MOTIONS = ("translation", "rotation_1", "rotation_2", "rotation_3")


def recorded_columns(parameters: Parameters) -> tuple[Column, ...]:
    """The columns that mean something for this run."""
    system = parameters.system
    has = {
        "": True,
        "box": system.periodic,
        "molecules": bool(system.molecules),
        "pressure": parameters.pressure is not None,
    }
    return tuple(column for column in COLUMNS if has[column.needs])

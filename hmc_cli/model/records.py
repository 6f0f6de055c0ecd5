"""What a chain records, declared once for the engine, the file and the analysis."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.model.free_energy import STAY
from hmc_cli.model.parameters import Dimension, Fluid, Parameters


class Column(NamedTuple):
    """One number a move. States are those after the accept or reject; changes are those proposed."""

    name: str
    dimension: Dimension
    description: str
    needs: str = ""  # Any of the words in `recorded_columns`.
    dtype: str = "float64"
    in_loop: bool = True  # The compiled loop sets it; the chain works out the others.
    shape: tuple[int, ...] = ()  # If it is more than one number.

    @property
    def blank(self) -> float:
        """What stands for a move on which it was not recorded, as in a file from before it existed."""
        return np.nan if self.dtype.startswith("float") else 0


EDGES, ANGLES = ("edge_a", "edge_b", "edge_c"), ("angle_alpha", "angle_beta", "angle_gamma")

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
    *(Column(name, "length", "Length of one of the cell's vectors", "edges", "float32") for name in EDGES),
    *(Column(name, "none", "Between two of its vectors, in degrees", "angles", "float32") for name in ANGLES),
    Column("shape_acceptance", "none", "Share of the changes of shape accepted", "angles", "float32"),
    Column(
        "delta_bias", "none", "Change in the bias of the proposal, in kT; part of exponent and work", "bias"
    ),
    Column("guide_energy", "energy", "U of the fitted guide", "fitted", in_loop=False),
    # These are measured every few moves, and are NaN between.
    Column("field_gradient", "energy", "B . grad U, for the thermometer's field B", "box", "float32"),
    Column("field_divergence", "none", "div B; k T = <B . grad U> / <div B>", "box", "float32"),
    Column("turning_gradient", "energy", "B . grad U in the molecules' orientations", "molecules", "float32"),
    Column("turning_divergence", "none", "div B in the molecules' orientations", "molecules", "float32"),
    Column("mechanical_pressure", "pressure", "N k T1 / V - dU/dV, impulse included", "strained", "float32"),
    Column("displacement", "length", "Median since production began, of the slowest kind", "box", "float32"),
    Column("orientation_memory", "none", "The lowest so far of the slowest axis", "molecules", "float32"),
    Column("exchange_time", "none", "Moves that the slowest neighbours need to mix", "box", "float32"),
    Column("exchange_pair", "none", "Their species a and b, as a * species + b", "mixture", "float32"),
    Column("extrapolated", "none", "Sites beyond the end of a table of the potential", "tables", "float32"),
    Column("bragg_peak", "none", "The highest S(k) / N", "box", "float32", in_loop=False),
    # What a bias U_bias adds to the three identities above, and to force_squared in a well.
    Column("bias_gradient", "energy", "B . grad U_bias", "bias", "float32", in_loop=False),
    Column(
        "bias_turning",
        "energy",
        "B . grad U_bias in the orientations",
        "bias molecules",
        "float32",
        in_loop=False,
    ),
    Column("bias_pressure", "pressure", "-dU_bias/dV", "bias pressure", "float32", in_loop=False),
)

_SYMPTOMS = {
    "crystal": {
        "site_offset": "The furthest atom from its site, in the distance between two sites",
        "distortion": "The greatest stretch of the cell since the start over the least, less 1",
    },
    "liquid": {"bragg_peak": "The highest S(k) / N", "long_waves": "S(k) at the three longest waves"},
}

# Histograms count momentum components in units of their stated spread, z = p / sqrt(m k T2), so that all
# masses and moments of inertia share one curve. The outermost bins also take whatever lies beyond them.
HISTOGRAM_EDGES = np.linspace(-8.0, 8.0, 161)
HISTOGRAM_KINDS = ("drawn", "drawn_accepted", "final_accepted")
MOTIONS = ("translation", "rotation_1", "rotation_2", "rotation_3")


def recorded_columns(parameters: Parameters) -> tuple[Column, ...]:
    """The columns that mean something for this run."""
    system = parameters.system
    has = {
        "box": system.periodic,
        "molecules": bool(system.molecules),
        "mixture": system.periodic and len(system.species) > 1,
        "pressure": parameters.pressure is not None,
        "strained": parameters.pressure is not None or parameters.has_ladder,
        "fitted": bool(system.calculator and system.calculator.fitted),
        "edges": parameters.barostat != "isotropic",
        "angles": parameters.barostat == "triclinic",
        "bias": bool(parameters.biased),
        "tables": any(term.extrapolates for term in system.terms),
    }
    columns = [
        column for column in COLUMNS if all(has[need] for need in column.needs.split())
    ] + _order_columns(parameters)
    columns += ladder_columns(parameters)
    if system.periodic and parameters.measure.insertions:
        for name in insertion_kinds(system):
            columns += [
                Column(f"insertion/{name}", "none", "Mean of exp(-dU/kT) over one measurement's insertions"),
                Column(f"insertion_squared/{name}", "none", "The mean of its square"),
            ]
    return tuple(columns)


def ladder_columns(parameters: Parameters) -> list[Column]:
    """Of the configuration that climbs the path of a free energy, and of the symptoms of a lost phase."""
    if not (parameters.free_energy and parameters.has_ladder):
        return []
    shape = (STAY if parameters.system.calculator else 1,)  # A call is worth a whole stay.
    return [
        Column("ladder/coupling", "none", "0 is the ideal gas, 1 the reference and 2 the model", shape=shape),
        Column("ladder/energy", "energy", "U of the model, or of its fitted guide", shape=shape),
        Column("ladder/reference", "energy", "U of the springs or the soft spheres", shape=shape),
        *(
            Column(f"{group}/{name}", "none", about, dtype="float32")
            for group in ("phase", "ladder")
            for name, about in _SYMPTOMS[parameters.free_energy.phase].items()
        ),
    ]


def _order_columns(parameters: Parameters) -> list[Column]:
    order, sites = parameters.order, parameters.system.sites
    # Clusters of k different sizes take at least k (k + 1) / 2 particles.
    dtype, shape = "uint16" if sites < 2**16 else "uint32", (2, math.isqrt(2 * sites))
    about = "The sizes of the clusters, largest first, and how many there are of each"
    return [
        Column(f"order/{each.name}", each.dimension, f"The order parameter: {each.kind}") for each in order
    ] + [
        Column(f"clusters/{each.name}", "none", about, dtype=dtype, shape=shape)
        for each in order
        if each.kind == "largest-cluster"
    ]


def order_layout(parameters: Parameters) -> dict[str, slice]:
    """Where the columns of the order parameters lie in one flat row."""
    places, first = {}, 0
    for column in _order_columns(parameters):
        places[column.name] = slice(first, first + math.prod(column.shape))
        first = places[column.name].stop
    return places


def insertion_kinds(fluid: Fluid) -> dict[str, int]:
    """The name and the row of `Fluid.inertia` of each kind of particle that can be inserted: all but ions."""
    charges = np.array(fluid.charges or [0.0] * len(fluid.species))
    kinds = [(kind.name, charges[kind.site_species]) for kind in fluid.molecules]
    kinds += [(name, charges[[species]]) for species, name in enumerate(fluid.species)]
    found: dict[str, int] = {}
    for row in np.unique(fluid.particle_kinds):
        name, own = kinds[row]
        if abs(own.sum()) <= 1e-6 * abs(own).sum():
            found[f"{name}_atom" if name in found else name] = int(row)
    return found

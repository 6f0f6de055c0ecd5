"""The fluid of a spec: its molecules and its box."""

from collections.abc import Iterator

import numpy as np

from hmc_cli.model import crystals
from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Floats, Fluid, Integers, Molecule, Units
from hmc_cli.model.setting import same_lattice
from hmc_cli.potentials.keys import PeriodicFluid
from hmc_cli.resolve.cells import typed_setting
from hmc_cli.schema import limits
from hmc_cli.schema.units import as_reported, describe_box, reduced

# Box edges in files have few digits, so a density worked out from them agrees only this well.
AGREEMENT = 1e-3


def molecule_kinds(
    system: PeriodicFluid, units: Units, counts: tuple[int, ...] | None = None
) -> tuple[Molecule, ...]:
    """The rigid bodies, with the spec's counts (0 where it has none) unless others are given."""
    names = list(system.species)
    return tuple(
        Molecule(
            name,
            table.count or 0 if counts is None else counts[kind],
            np.array([names.index(site.species) for site in system.sites_of(name)]),
            np.array(
                [[reduced(length, units) for length in site.position] for site in system.sites_of(name)]
            ),
        )
        for kind, (name, table) in enumerate(system.molecules.items())
    )


def choose_box(
    system: PeriodicFluid,
    units: Units,
    atom_counts: Integers,
    molecules: tuple[Molecule, ...],
    own: Floats | None = None,
) -> Floats:
    """The start file's `own` box, else `system.box`, else a cube of `system.density`.

    Raises ValueError if two of them disagree, or there is none.
    """
    box, origin = own, "the start file's box" + " with system.repeat" * bool(system.repeat)
    if setting := typed_setting(system, units):
        typed = setting.box
        if box is None:
            box, origin = typed, "system.box"
        elif not same_lattice(typed, box, AGREEMENT):
            raise ValueError(
                f"system.box: {describe_box(typed, units)} disagrees with {origin}, "
                f"{describe_box(box, units)}; remove system.box (--set system.box=) to use the file's"
            )
    if system.density is not None:
        volume = _volume_at_density(system, units, atom_counts, molecules)
        if box is None:
            return np.full(3, np.cbrt(volume))
        if abs(volume / Cell(box).volume - 1) > AGREEMENT:
            implied = f"{system.density.value * volume / Cell(box).volume:.6g} {system.density.unit}".strip()
            raise ValueError(
                f"system.density: {system.density} disagrees with {origin}, {describe_box(box, units)}, "
                f"which gives {implied}; remove system.density (--set system.density=) to use that box"
            )
    if box is None:
        raise ValueError("system.start: the file has no box; give system.box or system.density")
    return box


def crystal_box(system: PeriodicFluid, particles: int, box: Floats, units: Units) -> Floats:
    """`box` if the spec gives it, and else one of its volume in which the crystal is not strained."""
    assert system.crystal
    given = box if system.box else None
    cells = crystals.repeats(system.crystal, particles, given)
    if cells is not None:
        return box if system.box else crystals.unstrained_box(system.crystal, cells, Cell(box).volume)
    nearest = " or ".join(f"{count:,}" for count in crystals.nearest_counts(system.crystal, particles, given))
    place = f"system.box, {describe_box(box, units)}" if system.box else "a box that is nearly a cube"
    remedies = [f"use the nearest count that does, {nearest}"] if nearest else []
    if system.box:
        remedies.append("give system.density in place of the box")
    raise ValueError(
        f"system.crystal: {particles:,} particles do not fit as whole {system.crystal} cells in {place}; "
        f"{', or '.join(remedies)}"
    )


def _volume_at_density(
    system: PeriodicFluid, units: Units, atom_counts: Integers, molecules: tuple[Molecule, ...]
) -> float:
    assert system.density is not None
    if system.density.unit == "g/cm^3":
        masses = system.per_species("mass", units)
        amount = atom_counts @ masses + sum(
            kind.count * masses[kind.site_species].sum() for kind in molecules
        )
    else:
        amount = atom_counts.sum() + sum(kind.count for kind in molecules)
    return float(amount / reduced(system.density, units))


def box_problems(system: PeriodicFluid, fluid: Fluid, units: Units, remedy: str = "") -> Iterator[str]:
    """`remedy` is a clause for those that a wider box would solve."""
    yield from _size_problems(system, fluid, units)
    # A cutoff that is too long would be reported again through every molecule.
    for problem in list(system.cutoff_problems(fluid, units)) or _image_problems(fluid, units):
        yield problem + remedy


def needed_width(fluid: Fluid) -> float:
    """The least at which a site meets one image of another at most, and a molecule none of its own."""
    return max([2 * fluid.longest_cutoff, *(_reach(kind, fluid) for kind in fluid.molecules)])


def _reach(kind: Molecule, fluid: Fluid) -> float:
    spans = np.linalg.norm(kind.site_positions[:, None] - kind.site_positions, axis=2)
    return float((spans + fluid.pair_cutoffs[np.ix_(kind.site_species, kind.site_species)]).max())


def _size_problems(system: PeriodicFluid, fluid: Fluid, units: Units) -> Iterator[str]:
    box = describe_box(fluid.cell.box, units)
    size_key = "system.box" if system.box else "system.density" if system.density else "system.start"
    if fluid.cell.edges.max() > limits.EDGE_SIGMAS * fluid.core_sizes[0]:
        yield f"{size_key}: the box, {box}, has an edge over the limit of {limits.EDGE_SIGMAS:,.0f} sigma"
    cores = fluid.pair_energies.any(axis=1) @ fluid.species_counts
    if (crowding := cores * fluid.core_sizes.min() ** 3 / fluid.cell.volume) > limits.SITES_PER_CUBIC_SIGMA:
        yield (
            f"{size_key}: the box, {box}, holds {crowding:.3g} sites per sigma^3, over the limit of "
            f"{limits.SITES_PER_CUBIC_SIGMA:g}; check the units"
        )


def _image_problems(fluid: Fluid, units: Units) -> Iterator[str]:
    box = describe_box(fluid.cell.box, units)
    for kind in fluid.molecules:
        if (reach := _reach(kind, fluid)) > fluid.cell.widths.min():
            size = "width" if fluid.cell.tilted else "edge"
            yield (
                f"system.molecules.{kind.name}: it would come within a cutoff of its own periodic image, as "
                f"the box is {box}; every {size} must be at least {as_reported(reach, 'length', units)}"
            )

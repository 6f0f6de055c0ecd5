"""Warnings for what a start file holds and the run does not use, each with what to add to the spec."""

import numpy as np

from hmc_cli.formats.structures import FileSites
from hmc_cli.parameters import Floats, Integers, Units

_MASS_AGREEMENT = 0.01
_LIGHTEST_MASS = 1e-3  # Programs that need a mass for every site give massless ones less than this.
_ADD_MOLECULES = "to keep them together as rigid bodies, add a [system.molecules.NAME] table with their sites"


def unused_charges(found: FileSites) -> list[str]:
    if found.charges is None or not found.charges.any():
        return []
    return [
        f"its charges are not used ({np.count_nonzero(found.charges):,} of {len(found.charges):,} sites have "
        "one): the run has Lennard-Jones forces only, and no key of the spec gives a charge"
    ]


def unused_molecules(found: FileSites, owners: Integers) -> list[str]:
    """`owners` are, for each site, the first site of its particle in the run."""
    warnings = []
    if found.bonds is not None:
        first, second = owners[found.bonds].T
        if loose := int((first != second).sum()):
            warnings.append(
                f"its bonds are not used ({loose:,} of {len(first):,}), so their atoms move apart; "
                f"{_ADD_MOLECULES}"
            )
    if found.molecule_ids is not None:
        if loose := _split_groups(found.molecule_ids, owners):
            warnings.append(
                f"its molecule numbers are not used for {loose:,} of its molecules, whose atoms move apart; "
                f"{_ADD_MOLECULES}"
            )
    elif found.residues is not None and (loose := _split_groups(found.residues, owners)):
        warnings.append(f"the atoms of {loose:,} of its residues move apart; {_ADD_MOLECULES}")
    return warnings


def unused_masses(
    found: FileSites, site_species: Integers, species: tuple[str, ...], masses: Floats, units: Units
) -> list[str]:
    """`masses` are the spec's, reduced. A file in angstroms has its masses in g/mol."""
    if found.masses is None or (units.physical and found.length_unit != "angstrom"):
        return []
    warnings = []
    for index, name in enumerate(species):
        ours, theirs = masses[index] * units.mass, found.masses[site_species == index]
        differ = abs(theirs - ours) > _MASS_AGREEMENT * ours + _LIGHTEST_MASS
        if differ.any():
            stated = theirs[differ][0]
            value = f'"{stated:g} g/mol"' if units.physical else f"{stated:g}"
            warnings.append(
                f"its mass for species {name} is not used, but the spec's {ours:g}; to use it, set "
                f"system.species.{name}.mass = {value}"
            )
    return warnings


def _split_groups(groups: Integers, owners: Integers) -> int:
    """How many of the numbered groups of sites are more than one particle in the run."""
    if groups.min() == groups.max():  # One number for everything says nothing.
        return 0
    numbers, firsts, inverse, sizes = np.unique(
        groups, return_index=True, return_inverse=True, return_counts=True
    )
    split = np.unique(inverse[owners != owners[firsts][inverse]])
    # Number 0 marks free atoms, unless its group is one more molecule of those that are split.
    numbered = split[numbers[split] > 0]
    return int(np.isin(sizes[split], sizes[numbered]).sum())

"""What `[free_energy]` makes of a run: its phase, its start and its wavelength."""

import math
from dataclasses import replace

from hmc_cli.model.free_energy import FreeEnergy
from hmc_cli.model.parameters import Fluid, Parameters
from hmc_cli.model.run_info import starts_as_crystal
from hmc_cli.schema.units import reduced
from hmc_cli.spec.models import Spec
from hmc_cli.text import file_error

_PLANCK = 0.3990312712893431  # In kJ/mol ps.


def with_phase(spec: Spec, parameters: Parameters) -> Parameters:
    if (table := spec.free_energy) is None:
        return parameters
    model = parameters.system
    if model.periodic and (problem := _not_one_species(model)):
        raise file_error(spec.source, f"free_energy: it needs one species of atoms, but {problem}; remove it")
    is_crystal = not model.periodic or starts_as_crystal(model)
    phase = table.phases if table.phases != "auto" else "crystal" if is_crystal else "liquid"
    if phase == "crystal" and not is_crystal:
        raise file_error(
            spec.source,
            'free_energy.phases: "crystal" needs a crystal to start from; set system.crystal, as in "fcc", '
            "or give a start file that holds one",
        )
    if phase == "liquid":
        if not model.periodic:
            raise file_error(spec.source, "free_energy.phases: the oscillator has no liquid; remove this key")
        if is_crystal:  # The warm-up melts a lattice in the same box.
            model = replace(model, positions=None, crystal=None)
        parameters = replace(parameters, system=model, barostat="isotropic")
    wavelength = reduced(table.wavelength, parameters.units) if table.wavelength else _de_broglie(parameters)
    return replace(parameters, free_energy=FreeEnergy(phase, wavelength))


def _not_one_species(fluid: Fluid) -> str:
    present = [name for name, count in zip(fluid.species, fluid.species_counts, strict=True) if count]
    if fluid.molecules:
        return f"this spec has molecules ({', '.join(kind.name for kind in fluid.molecules)})"
    if len(present) > 1:
        return f"this spec is a mixture of {' and '.join(present)}"
    return f"those of {present[0]} are ions" if fluid.charges else ""


def _de_broglie(parameters: Parameters) -> float:
    model, units = parameters.system, parameters.units
    if not units.physical:
        return 1.0
    mass = model.masses[model.atom_species[0]] if model.periodic else model.mass
    thermal = 2 * math.pi * mass * units.mass * parameters.temperature * units.energy
    return _PLANCK / math.sqrt(thermal) / units.length

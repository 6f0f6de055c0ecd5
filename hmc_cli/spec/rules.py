"""Rules between keys. Each yields its problems as `dotted.key: what is wrong and what to do`."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from hmc_cli.model.parameters import Floats
from hmc_cli.potentials.keys import PeriodicFluid
from hmc_cli.schema import limits
from hmc_cli.schema.fields import did_you_mean
from hmc_cli.schema.quantities import EXAMPLES, Quantity
from hmc_cli.schema.table import leaves
from hmc_cli.spec import order_rules
from hmc_cli.spec.models import Spec
from hmc_cli.spec.until import targets_can_be_met

Problems = Iterator[str]

_SPANS = ("at one point", "on one line")


def one_unit_style(spec: Spec) -> Problems:
    quantities = [(key, value) for key, value in leaves(spec) if isinstance(value, Quantity)]
    with_unit = {key: value for key, value in quantities if value.unit}
    bare = {key: value for key, value in quantities if not value.unit and value.value}
    models = _built_in_models(spec)
    needs_units = getattr(vars(spec).get("system"), "needs_units", False)
    if needs_units or (with_unit and (models or len(with_unit) >= len(bare))):
        other = f'the model "{models[0]}"' if models else next(iter(with_unit), "the potential")
        for key, value in bare.items():
            yield (
                f"{key}: {value} has no unit, but {other} has one; in a physical spec every "
                f'{value.kind} needs a unit, as in "{EXAMPLES[value.kind]}"'
            )
        for key in spec.system.unset_parameters():
            yield f"{key}: missing; it defaults to 1 only in a reduced spec, and this one has units"
    else:
        for key, value in with_unit.items():
            yield (
                f'{key}: "{value}" has a unit, but {", ".join(list(bare)[:6])} are bare, reduced numbers; '
                "give a unit to every dimensional value or to none"
            )


def _built_in_models(spec: Spec) -> list[str]:
    try:
        return list(spec.system.models.values())
    except AttributeError:  # A faulty key, which is reported as such.
        return []


def barostat_has_a_pressure(spec: Spec) -> Problems:
    if spec.ensemble.barostat in ("anisotropic", "triclinic") and spec.ensemble.pressure is None:
        yield "ensemble.barostat: the box is fixed without ensemble.pressure; give one, or remove this key"


def persistence_keeps_the_law(spec: Spec) -> Problems:
    if spec.persistence and spec.momenta.distribution != "maxwell-boltzmann":
        yield (
            "momenta.persistence: mixing old and new momenta preserves only a Gaussian law, not "
            f'momenta.distribution = "{spec.momenta.distribution}"; use "maxwell-boltzmann" or persistence = '
            "0"
        )


def general_rule_has_a_density(spec: Spec) -> Problems:
    rescaled = spec.momenta.distribution == "rescaled"
    if rescaled and spec.acceptance.rule == "general" and not spec.isokinetic:
        yield (
            'momenta.distribution: "rescaled" momenta lie on a shell of fixed kinetic energy and have no '
            "density, so the general rule's P(p')/P(p) is zero for every proposal that leaves the shell; use "
            'trajectory.integrator = "isokinetic", which stays on it, or acceptance.rule = "standard" to see '
            "the bias"
        )


def isokinetic_can_move(spec: Spec) -> Problems:
    if not spec.isokinetic:
        return
    if spec.system.rotates and spec.momenta.distribution == "rescaled":
        yield (
            'momenta.distribution: turning molecules leave the shell of "rescaled" momenta even with an '
            'isokinetic integrator; use "maxwell-boltzmann"'
        )
    if spec.system.has_one_degree_of_freedom:
        yield (
            "trajectory.integrator: an isokinetic one needs two or more degrees of freedom, since a single "
            "momentum of fixed size cannot turn; raise system.dimensions or system.particles"
        )


def keys_suit_the_system(spec: Spec) -> Problems:
    if not spec.system.periodic:
        for key, _ in leaves(spec):
            if key in ("ensemble.pressure", "trajectory.guide_cutoff", "trajectory.guide_smoothing"):
                yield f'{key}: system.kind = "{spec.system.kind}" has no box and no cutoff; remove this key'
    if spec.momenta.rotational_temperature and not spec.system.rotates:
        yield "momenta.rotational_temperature: nothing rotates without system.molecules; remove this key"


def warmup_can_tune(spec: Spec) -> Problems:
    settings = vars(spec.trajectory).items()
    automatic = [f"trajectory.{key}" for key, value in settings if value == "auto" and key != "integrator"]
    if automatic and spec.run.warmup < limits.TUNING_MOVES:
        yield (
            f"run.warmup: {spec.run.warmup} moves are too few to tune {' and '.join(automatic)}, which "
            f'"auto" leaves to warm-up; allow at least {limits.TUNING_MOVES}, or give values'
        )


def free_energy_has_a_path(spec: Spec) -> Problems:
    if spec.free_energy is None:
        return
    for name in spec.bias:
        yield f"bias.{name}: [free_energy] is that of a whole phase, with no bias; remove one of the two"
    if getattr(spec.system, "guide", None) == "exact":
        yield "system.guide: [free_energy] walks its path on the fitted guide; remove this key"


def start_unit_has_a_use(system: PeriodicFluid, spec: Spec) -> Problems:
    if not system.start_length_unit:
        return
    if system.start == "lattice":
        yield "system.start_length_unit: system.start names no file; remove this key"
    elif not spec.physical and system.start_length_unit != "sigma":
        yield "system.start_length_unit: a reduced spec takes a file's numbers as they stand; remove this key"


def repeat_has_a_file(system: PeriodicFluid, _: Spec) -> Problems:
    if system.repeat and system.start == "lattice":
        yield (
            "system.repeat: it copies the cell of a start file, but system.start names none; give one, or "
            "remove this key and raise the counts"
        )


def types_name_species(system: PeriodicFluid, _: Spec) -> Problems:
    for name, species in system.types.items():
        if species not in system.species:
            hint = did_you_mean(species, system.species) or (
                "; the file's type comes first and the spec's species second, as in { 1 = \"Ar\" }"
            )
            yield f"system.types.{name}: there is no [system.species.{species}]{hint}"


def species_are_given(system: PeriodicFluid, spec: Spec) -> Problems:
    if system.single_species:  # Its own rule says more.
        return
    must_be_listed = spec.physical and not system.species_from_start
    if not system.species and not system.molecules and (system.start == "lattice" or must_be_listed):
        yield "system.species: missing; add a table such as [system.species.Ar]"


def names_are_usable(system: PeriodicFluid, _: Spec) -> Problems:
    for group, limit in (("species", limits.SPECIES), ("molecules", limits.MOLECULE_KINDS)):
        names = getattr(system, group)
        if len(names) > limit:
            yield f"system.{group}: {len(names)} kinds are over the limit of {limit}"
        for name in names:
            if not re.fullmatch(r"\w[\w+*'-]{0,31}", name):
                yield (
                    f'system.{group}."{name}": a name is up to 32 letters, digits and _ + - * \', without '
                    "spaces"
                )


def lattice_has_a_box(system: PeriodicFluid, _: Spec) -> Problems:
    if system.start == "lattice" and system.density is None and system.box is None:
        yield "system.density: missing; give it, or system.box, or a system.start file that has a box"


def lattice_has_counts(system: PeriodicFluid, _: Spec) -> Problems:
    if system.start != "lattice":
        return
    bound = system.bound_species
    free = {f"species.{name}": table for name, table in system.species.items() if name not in bound}
    molecules = {f"molecules.{name}": table for name, table in system.molecules.items()}
    for key, table in (free | molecules).items():
        if table.count is None:
            yield f"system.{key}.count: missing; a lattice start needs to know how many there are"


def molecules_have_shapes(system: PeriodicFluid, _: Spec) -> Problems:
    for name, molecule in system.molecules.items():
        key = f"system.molecules.{name}.sites"
        if molecule.sites is None:
            if molecule.model is None:
                yield f'{key}: missing; list them, or name a built-in model, as in model = "spce"'
            continue
        if molecule.model:
            yield f'{key}: the model "{molecule.model}" has its own; remove either sites or model'
        if len(molecule.sites) < 2:
            yield f"{key}: a molecule needs two or more sites; for free atoms give their species a count"
        if len(molecule.sites) > limits.SITES_PER_MOLECULE:
            yield f"{key}: {len(molecule.sites):,} sites are over the limit of {limits.SITES_PER_MOLECULE:,}"
            continue
        taken: dict[tuple[str, ...], int] = {}
        for number, site in enumerate(molecule.sites, 1):
            if site.species not in system.species:
                hint = did_you_mean(site.species, system.species)
                yield f"{key}[{number}].species: there is no [system.species.{site.species}]{hint}"
            place = tuple(f"{length.value + 0.0:.9g}" for length in site.position)
            if (earlier := taken.setdefault(place, number)) != number:
                yield f"{key}[{number}].position: coincides with site {earlier}; merge or move one of them"


def particles_have_mass(system: PeriodicFluid, _: Spec) -> Problems:
    massless = {name for name, table in system.species.items() if not table.has_mass}
    if not massless:
        return
    for name, table in system.species.items():
        if name in massless and (table.count or name not in system.bound_species):
            yield (
                f"system.species.{name}.mass: must be positive for a free atom; only a site of a molecule "
                "may be massless"
            )
    for name in system.molecules:
        sites = system.sites_of(name)
        places = np.array([[length.value for length in site.position] for site in sites])
        weighty = places[[site.species not in massless for site in sites]]
        if sites and not len(weighty):
            yield f"system.molecules.{name}: all its sites are massless; give some of them a mass"
        elif sites and _dimensions(weighty) < min(2, _dimensions(places)):
            yield (
                f"system.molecules.{name}: its sites with mass lie {_SPANS[_dimensions(weighty)]}, which "
                "leaves no inertia to turn its massless sites; give one of those a mass"
            )


def _dimensions(places: Floats) -> int:
    """0 for a point, 1 for a line, and so on, with the rounding that makes a molecule linear."""
    extents = np.linalg.svd(places - places.mean(axis=0), compute_uv=False)
    return int((extents > 1e-3 / 3 * extents[0]).sum())


def crystal_has_no_file(system: PeriodicFluid, _: Spec) -> Problems:
    if system.crystal and system.start != "lattice":
        yield "system.crystal: system.start names a file to start from; remove one of the two"


_SPEC_RULES = (
    one_unit_style,
    keys_suit_the_system,
    barostat_has_a_pressure,
    persistence_keeps_the_law,
    general_rule_has_a_density,
    isokinetic_can_move,
    warmup_can_tune,
    free_energy_has_a_path,
    *order_rules.RULES,
    targets_can_be_met,
)
_FLUID_RULES = (
    species_are_given,
    start_unit_has_a_use,
    repeat_has_a_file,
    types_name_species,
    crystal_has_no_file,
    particles_have_mass,
    names_are_usable,
    lattice_has_a_box,
    lattice_has_counts,
    molecules_have_shapes,
)
# A potential's file may give the species and their masses, so these wait until it is read.
_RULES_OF_SPECIES = (species_are_given, types_name_species, particles_have_mass)


def broken_by_files(spec: Spec) -> list[str]:
    """The problems of a valid spec that show only once its potential's files are read."""
    assert isinstance(spec.system, PeriodicFluid)
    return [problem for rule in _FLUID_RULES for problem in rule(spec.system, spec)]


def _names_files(system: PeriodicFluid) -> bool:
    try:
        return bool(system.files())
    except AttributeError:  # The key that names one is faulty.
        return True


def broken_rules(spec: Spec, *, salvaged: bool) -> list[str]:
    """Apply every rule. On a salvaged spec, a rule stops where it meets a key that was faulty."""
    problems: list[str] = []

    def apply(rule: Callable[..., Problems], *subjects: object) -> None:
        try:
            for problem in rule(*subjects):
                problems.append(problem)
        except AttributeError:
            if not salvaged:
                raise

    for spec_rule in _SPEC_RULES:
        apply(spec_rule, spec)
    system = vars(spec).get("system")
    if isinstance(system, PeriodicFluid):
        waiting = _RULES_OF_SPECIES if _names_files(system) else ()
        for fluid_rule in _FLUID_RULES:
            if fluid_rule not in waiting:
                apply(fluid_rule, system, spec)
    if system:
        for own_rule in system.rules():
            apply(own_rule)
    return problems

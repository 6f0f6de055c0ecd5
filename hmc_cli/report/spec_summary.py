"""What `hmc check` prints: a resolved spec, and the runs of a sweep."""

from collections.abc import Iterator

import numpy as np

from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Fluid, Parameters, Units, Well, is_isokinetic
from hmc_cli.model.terms import Row
from hmc_cli.potentials.keys import PeriodicFluid
from hmc_cli.resolve.cells import setting_notes, typed_setting
from hmc_cli.spec.document import shown
from hmc_cli.spec.models import Spec
from hmc_cli.spec.sweep import PlannedRun
from hmc_cli.spec.until import target_errors
from hmc_cli.text import printable

_SCHEMES = {
    "I": "momenta drawn at the sampled temperature",
    "II": "momenta drawn at another temperature, general rule",
    "III": "momenta drawn at another temperature, standard rule",
}


def describe_spec(spec: Spec, parameters: Parameters) -> list[str]:
    system, units = parameters.system, parameters.units
    sections = {
        "System": _fluid(spec, system, units) if system.periodic else _well(spec, system, units),
        "Ensemble": _ensemble(parameters),
        "Move": _move(parameters),
        "Order parameters": _order(parameters),
        "Measurements": _measurements(parameters),
        "Run": _run(spec),
    }
    cells = {title: [_cells(row, units) for row in rows] for title, rows in sections.items()}
    cells = {title: rows for title, rows in cells.items() if rows}
    rows = [row for section in cells.values() for row in section]
    names = max(len(name) for name, _, _ in rows)
    values = max((len(value) for _, value, reduced in rows if reduced), default=0)

    lines = [
        f"{spec.source}: {spec.title}",
        f"Scheme {spec.scheme}: {_SCHEMES[spec.scheme]}. "
        f"Detailed balance {'is broken' if spec.balance_warning else 'holds'}.",
        "",
        f"  {'':{names}}  {'physical':{values}}  reduced"
        if units.physical
        else "All numbers are in reduced units.",
    ]
    for title, section in cells.items():
        lines.append(title)
        lines += [
            f"  {name:{names}}  {value:{values}}  {reduced}".rstrip() for name, value, reduced in section
        ]
    return [printable(line) for line in lines]


def list_runs(runs: list[PlannedRun]) -> list[str]:
    """One line a run, under the number that `hmc run --task` takes."""
    width = max(len(run.name) for run in runs) + len(".h5")
    lines = [
        "",
        f"Sweep of {len(runs):,} {'runs' if len(runs) > 1 else 'run'}; the first is shown above.",
        "  task  file",
    ]
    for task, run in enumerate(runs):
        values = ", ".join(f"{key} = {shown(value)}" for key, value in run.swept.items())
        lines.append(printable(f"{task:6}  {run.name + '.h5':{width}}  {values}".rstrip()))
    return lines


def _cells(row: Row, units: Units) -> tuple[str, str, str]:
    if len(row) == 2 or isinstance(row[1], str):
        return row[0], str(row[1]), ""
    name, numbers, dimension = row
    factor, unit = units.shown(dimension)

    def text(scale: float) -> str:
        return " x ".join(f"{number * scale:.6g}" for number in np.atleast_1d(np.asarray(numbers, float)))

    return (name, f"{text(factor)} {unit}", text(1)) if units.physical else (name, text(1), "")


def _well(spec: Spec, well: Well, units: Units) -> Iterator[Row]:
    yield "kind", spec.system.description
    noun = "dimensions" if well.dimensions > 1 else "dimension"
    yield "particles", f"{well.particles:,} in {well.dimensions} {noun}"
    for term in well.terms:
        yield from term.summary(well, units)
    yield "mass", well.mass, "mass"


def _fluid(spec: Spec, fluid: Fluid, units: Units) -> Iterator[Row]:
    yield "kind", spec.system.description
    if models := spec.system.models:
        yield "models", ", ".join(f"{model} for {name}" for name, model in models.items())
    if overridden := spec.system.overridden_keys():
        yield "overridden", ", ".join(overridden)
    yield "start", f"{fluid.crystal} crystal" if fluid.crystal else str(spec.start_path or "lattice")
    counts = np.bincount(fluid.atom_species, minlength=len(fluid.species))
    kinds = [f"{kind.count:,} {kind.name} ({len(kind.site_species)} rigid sites)" for kind in fluid.molecules]
    kinds += [f"{count:,} {name}" for name, count in zip(fluid.species, counts, strict=True) if count]
    yield "particles", ", ".join(kinds)
    yield from _box(spec, fluid.cell, units)

    volume, (length, length_unit) = fluid.cell.volume, units.shown("length")
    number_density = fluid.particles / volume
    if units.physical:
        yield "mass density", fluid.masses[fluid.site_species].sum() / volume, "density"
        yield (
            "number density",
            f"{number_density / length**3:.6g} /{length_unit}^3, rho* = {number_density:.6g}",
        )
    else:
        yield "number density", number_density, "none"

    for name, mass in zip(fluid.species, fluid.masses, strict=True):
        yield f"{name} mass", mass, "mass"
    if fluid.charges:
        for name, charge in zip(fluid.species, fluid.charges, strict=True):
            yield f"{name} charge", charge, "charge"
    for term in fluid.terms:
        yield from term.summary(fluid, units)
    for kind, shape in zip(fluid.molecules, fluid.shapes, strict=True):
        inertia = ", ".join(f"{moment * units.mass * length**2:.6g}" for moment in shape.moments)
        if units.physical:
            inertia += f" g/mol {length_unit}^2"
        if shape.moments[0] == 0:
            inertia += " (linear)"
        yield f"{kind.name} inertia", inertia


def _box(spec: Spec, cell: Cell, units: Units) -> Iterator[Row]:
    yield "box", cell.edges, "length"
    if cell.tilted:
        yield "box angles", "{:.6g}, {:.6g} and {:.6g} degrees".format(*cell.angles)
        yield "box widths", cell.widths, "length"
    assert isinstance(spec.system, PeriodicFluid)
    if not spec.start_path and (setting := typed_setting(spec.system, units)):  # A file has its own notes.
        for note in setting_notes(setting, units):
            yield "system.box", note


def _ensemble(parameters: Parameters) -> Iterator[Row]:
    yield "temperature T1", parameters.temperature, "temperature"
    if parameters.pressure is not None:
        yield "pressure", parameters.pressure, "pressure"
        yield "barostat", parameters.barostat


def _move(parameters: Parameters) -> Iterator[Row]:
    momenta, trajectory, system = parameters.momenta, parameters.trajectory, parameters.system
    yield "momenta", momenta.distribution
    yield "temperature T2", momenta.temperature, "temperature"
    if system.molecules:
        yield "rotational T", momenta.rotational_temperature, "temperature"
    if momenta.masses == "auto":
        yield "masses", "auto"
    if momenta.persistence:
        yield "persistence", f"{momenta.persistence:g}, {'with' if momenta.flip else 'without'} the flip"
    yield (
        "integrator",
        f"auto, from {trajectory.integrator}" if trajectory.corrected else trajectory.integrator,
    )
    yield "time step", trajectory.time_step, "time"
    yield "steps", str(trajectory.steps)
    if trajectory.jitter:
        yield "jitter", f"{trajectory.jitter:g}"
    if trajectory.guide_cutoff:
        yield "guide cutoff", trajectory.guide_cutoff, "length"
    if trajectory.guide_smoothing:
        yield "guide smoothing", trajectory.guide_smoothing, "length"
    rule: str = parameters.rule
    if is_isokinetic(trajectory.integrator):
        rule += f", {'with' if parameters.jacobian else 'without'} the Jacobian"
    yield "acceptance rule", rule


def _order(parameters: Parameters) -> Iterator[Row]:
    system = parameters.system
    for order in parameters.order:
        words: list[str] = [order.kind, order.function]
        if system.periodic and order.species:
            words.append(f"of {' and '.join(system.species[index] for index in order.species)}")
        if order.criterion == "chill+":
            words.append("by CHILL+")
        elif order.criterion == "averaged":
            words.append(f"averaged q{order.degree} above {order.threshold:g}")
        elif order.degree:
            words.append(f"degree {order.degree}")
            if order.kind == "largest-cluster":
                words += [
                    f"at least {order.bonds} bonds above {order.threshold:g}",
                    f"joined by {order.join}",
                ]
        yield order.name, ", ".join(filter(None, words))
        if order.cutoff:
            yield f"{order.name} cutoff", order.cutoff, "length"
        if order.window:
            yield f"{order.name} bias centre", order.window.centre, order.dimension
            yield f"{order.name} bias width", order.window.width, order.dimension
        if order.range:
            yield f"{order.name} bias from", order.range.low, order.dimension
            yield f"{order.name} bias to", order.range.high, order.dimension


def _measurements(parameters: Parameters) -> Iterator[Row]:
    if wanted := parameters.free_energy:
        yield "free energy", f"of the {wanted.phase}"
        yield "wavelength", wanted.wavelength, "length"
    measure = parameters.measure
    if measure.pair_range or measure.insertions:
        yield "every", f"{measure.every:,} moves"
    if measure.pair_range:
        yield "g(r) out to", measure.pair_range, "length"
    if measure.insertions:
        yield "insertions", f"{measure.insertions:,} of each kind"


def _run(spec: Spec) -> Iterator[Row]:
    every = spec.output.frames_every
    limit = "at most " if spec.run.until else ""
    yield "moves", f"{limit}{spec.run.moves:,} after a warm-up of {spec.run.warmup:,}"
    for key, error in target_errors(spec).items():
        yield "until", f"the error of {key} is at most {error} {error.unit * (error.kind == 'none')}".strip()
    yield "seed", "drawn when the run starts" if spec.run.seed is None else str(spec.run.seed)
    yield "frames", f"every {every:,} moves" if every else "the last only"

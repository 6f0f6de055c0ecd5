"""From a spec's order parameters, biases and measurements to reduced numbers."""

from collections.abc import Mapping

from hmc_cli.model.order import Measure, OrderParameter, Range, Window
from hmc_cli.model.parameters import Fluid, Model, Units
from hmc_cli.model.records import insertion_kinds
from hmc_cli.resolve.ranges import range_problem
from hmc_cli.schema.fields import did_you_mean
from hmc_cli.schema.quantities import NUMBER_DENSITY, Quantity
from hmc_cli.schema.units import as_reported, reduced
from hmc_cli.spec.models import Spec
from hmc_cli.text import file_error
from hmc_cli.user_code import Code


def order_parameters(
    spec: Spec, model: Model, units: Units, code: Mapping[str, Code]
) -> tuple[OrderParameter, ...]:
    found = []
    for name, table in spec.order.items():
        keys = {key: value for key, value in vars(table).items() if value is not None}
        if model.periodic:
            keys["species"] = tuple(
                sorted({_species(spec, name, each, model) for each in table.species or ()})
            )
            if table.cutoff:
                keys["cutoff"] = _within_half(spec, f"order.{name}.cutoff", table.cutoff, model, units)
        if table.function:
            keys["code"] = code[f"order.{name}.function"]
        bias = spec.bias.get(name)
        if bias and bias.range:
            keys["range"] = Range(*(_plain(value, model, units) for value in bias.range))
        elif bias:
            keys["window"] = Window(*(_plain(value, model, units) for value in (bias.centre, bias.width)))
        found.append(OrderParameter(name, **keys))
        if problem := range_problem(found[-1], model, units):
            raise file_error(spec.source, problem)
    return tuple(found)


def measurements(spec: Spec, model: Model, units: Units) -> Measure:
    table = spec.measure
    if not (model.periodic and (table.pair_distribution or table.insertions)):
        return Measure()
    reach = float(model.cell.widths.min()) / 2 if table.pair_distribution else 0.0
    if table.pair_range and spec.ensemble.pressure:
        reach = reduced(table.pair_range, units)  # The box may grow to hold it.
    elif table.pair_range:
        reach = _within_half(spec, "measure.pair_range", table.pair_range, model, units)
    unable = [term.name for term in model.terms if not term.takes_test_particles]
    if table.insertions and unable:
        problem = f"measure.insertions: {unable[0]} takes no test particles; remove this key"
        raise file_error(spec.source, problem)
    if table.insertions and not insertion_kinds(model):
        raise file_error(
            spec.source,
            "measure.insertions: every particle is an ion, which cannot be inserted alone; remove this key",
        )
    assert table.every
    return Measure(table.every, reach, table.insertions or 0)


def _plain(value: Quantity | float, model: Model, units: Units) -> float:
    if not isinstance(value, Quantity):
        return value
    if model.periodic and value.unit == NUMBER_DENSITY:  # The order parameter is a mass density.
        return reduced(value, units) * float(model.masses @ model.species_counts) / model.particles
    return reduced(value, units)


def _within_half(spec: Spec, key: str, length: Quantity, fluid: Fluid, units: Units) -> float:
    half = float(fluid.cell.widths.min()) / 2
    if reduced(length, units) > half * (1 + 1e-9):
        limit = as_reported(half, "length", units)
        raise file_error(
            spec.source, f"{key}: {length} is over half the box, {limit}; shorten it, or use more particles"
        )
    return min(reduced(length, units), half)


def _species(spec: Spec, name: str, typed: str, fluid: Fluid) -> int:
    present = [each for each, count in zip(fluid.species, fluid.species_counts, strict=True) if count]
    matches = [typed] if typed in present else [each for each in present if each.lower() == typed.lower()]
    if len(matches) != 1:
        hint = did_you_mean(typed, present) or f"; the species are {', '.join(present)}"
        raise file_error(spec.source, f'order.{name}.species: there are no sites of "{typed}"{hint}')
    return fluid.species.index(matches[0])

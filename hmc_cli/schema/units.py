"""From a spec's quantities to reduced numbers, and back to words."""

from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Dimension, Floats, Units
from hmc_cli.schema.quantities import NUMBER_DENSITY, Quantity


def reduced(quantity: Quantity | None, units: Units) -> float:
    """A quantity that the spec is known to have. A mass density stays a mass density."""
    assert quantity is not None
    if quantity.unit == NUMBER_DENSITY:
        return quantity.value * units.length**3
    return quantity.value / units.reported(quantity.kind)[0]


def as_reported(value: float, dimension: Dimension, units: Units) -> str:
    """A reduced number as the user would write it."""
    factor, unit = units.shown(dimension)
    return f"{value * factor:.6g} {unit}" if units.physical else f"{value:.6g}"


def describe_box(box: Floats, units: Units) -> str:
    """Its edges, and its angles if it is tilted."""
    cell = Cell(box)
    factor, unit = units.shown("length")
    words = " x ".join(f"{edge * factor:.6g}" for edge in cell.edges) + f" {unit}" * units.physical
    if cell.tilted:
        words += " at {:.5g}, {:.5g} and {:.5g} degrees".format(*cell.angles)
    return words

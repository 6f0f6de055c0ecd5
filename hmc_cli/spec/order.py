"""The tables `[order.NAME]`, `[bias.NAME]` and `[measure]`."""

from functools import cache
from types import GenericAlias
from typing import Annotated, Any

from pydantic import PlainValidator, TypeAdapter, ValidationInfo

from hmc_cli.model.order import Criterion, Join, OrderKind
from hmc_cli.schema import fields, limits
from hmc_cli.schema.fields import between, one_of, whole
from hmc_cli.schema.quantities import Quantity, parse_quantity
from hmc_cli.schema.table import Table

# The keys of each kind, and of the further criteria for a cluster, with their defaults.
_SOLID_BONDS = {"degree": 6, "threshold": 0.5, "bonds": 7, "join": "distance"}
_KEYS: dict[str, dict[str, Any]] = {
    "steinhardt": {"species": None, "cutoff": None, "degree": 6},
    "largest-cluster": {"species": None, "cutoff": None, "criterion": "solid-bonds", **_SOLID_BONDS},
    "chill+": {"species": None, "cutoff": None, "criterion": "chill+"},
    "averaged": {"species": None, "cutoff": None, "criterion": "averaged", "degree": 6, "threshold": None},
    "python": {"species": None, "function": None},
}
_CHILL_CUTOFF = "3.5 A"


class Order(Table):
    kind: Annotated[OrderKind, one_of(OrderKind)]
    species: fields.Names = None
    criterion: Annotated[Criterion | None, one_of(Criterion)] = None
    degree: Annotated[int | None, whole(1, limits.DEGREE)] = None
    cutoff: fields.Length = None
    threshold: Annotated[float | None, between(-1, 1)] = None
    bonds: Annotated[int | None, whole(0, 1000)] = None
    join: Annotated[Join | None, one_of(Join)] = None
    function: fields.Function = None

    @property
    def variety(self) -> str:
        """What decides its keys: the kind, or a cluster's criterion if that is not the usual one."""
        if self.kind == "largest-cluster" and self.criterion in ("chill+", "averaged"):
            return self.criterion
        return self.kind

    @property
    def own_keys(self) -> dict[str, Any]:
        return _KEYS.get(self.variety, {})

    def with_defaults(self) -> "Order":
        cutoff = parse_quantity(_CHILL_CUTOFF, "length") if self.variety == "chill+" else None
        return self.filled(**self.own_keys).filled(cutoff=cutoff)


def _range_of(end: PlainValidator) -> PlainValidator:
    read: Any = end.func

    def read_both(value: object) -> tuple[Any, Any]:
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise ValueError("expected a low end and a high end, as in [0, 100]")
        return read(value[0]), read(value[1])

    return PlainValidator(read_both)


class Bias(Table):
    """A window or a range, in the order parameter's unit. If that table is at fault, they are not judged."""

    centre: Any = None
    width: Any = None
    range: Any = None


class PlainBias(Bias):
    centre: Annotated[float | None, fields.bare()] = None
    width: Annotated[float | None, fields.bare(positive=True)] = None
    range: Annotated[tuple[float, float] | None, _range_of(fields.bare())] = None


class DensityBias(Bias):
    centre: Annotated[Quantity | None, fields.positive("density", zero=True)] = None
    width: Annotated[Quantity | None, fields.positive("density")] = None
    range: Annotated[tuple[Quantity, Quantity] | None, _range_of(fields.positive("density"))] = None


class EnergyBias(Bias):
    centre: Annotated[Quantity | None, fields.signed("energy")] = None
    width: Annotated[Quantity | None, fields.positive("energy")] = None
    range: Annotated[tuple[Quantity, Quantity] | None, _range_of(fields.signed("energy"))] = None


class PositionBias(Bias):
    centre: Annotated[Quantity | None, fields.signed("length")] = None
    width: Annotated[Quantity | None, fields.positive("length")] = None
    range: Annotated[tuple[Quantity, Quantity] | None, _range_of(fields.signed("length"))] = None


@cache
def _biases_on(kind: str | None) -> TypeAdapter[Any]:
    model = {None: Bias, "density": DensityBias, "energy": EnergyBias, "position": PositionBias}.get(
        kind, PlainBias
    )
    tables: Any = GenericAlias(dict, (str, model))
    return TypeAdapter(tables)


def _read_biases(tables: object, info: ValidationInfo) -> dict[str, Bias]:
    """Each bias takes the spelling of its name, and its unit, from its order parameter."""
    if not isinstance(tables, dict):
        return _biases_on(None).validate_python(tables)
    orders = info.data.get("order")
    orders = orders if isinstance(orders, dict) else {}
    biases: dict[str, Bias] = {}
    for typed, table in tables.items():
        name = typed if typed in orders else next((n for n in orders if n.lower() == typed.lower()), typed)
        kind = getattr(orders.get(name), "kind", None)
        biases |= _biases_on(kind).validate_python({name: table}, context=info.context)
    return biases


Biases = Annotated[dict[str, Bias], PlainValidator(_read_biases)]


class Measure(Table):
    every: Annotated[int | None, whole(1, limits.MOVES)] = None
    pair_distribution: Annotated[bool | None, fields.FLAG] = None
    pair_range: fields.Length = None
    insertions: Annotated[int | None, whole(0, limits.INSERTIONS)] = None

    def with_defaults(self) -> "Measure":
        measure = self.filled(pair_distribution=True) if self.pair_range else self
        return measure.filled(every=10) if measure.pair_distribution or measure.insertions else measure

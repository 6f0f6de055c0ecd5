"""Rules for order parameters, biases and measurements, in the manner of `rules`."""

import re
from collections.abc import Iterator

from hmc_cli.schema import limits
from hmc_cli.schema.fields import did_you_mean
from hmc_cli.schema.table import leaves
from hmc_cli.spec.models import Spec

Problems = Iterator[str]

_NEEDS_A_BOX = ("density", "steinhardt", "largest-cluster")


def order_is_named_well(spec: Spec) -> Problems:
    if len(spec.order) > limits.ORDER_PARAMETERS:
        yield f"order: {len(spec.order)} order parameters are over the limit of {limits.ORDER_PARAMETERS}"
    seen: dict[str, str] = {}
    for name in spec.order:
        if not re.fullmatch(r"\w[\w+-]{0,31}", name):
            yield f'order."{name}": a name is up to 32 letters, digits and _ + -, without spaces'
        elif (earlier := seen.setdefault(name.lower(), name)) != name:
            yield f"order.{name}: differs from order.{earlier} only in letter case; rename one"


def order_has_its_keys(spec: Spec) -> Problems:
    for name, table in spec.order.items():
        what = f'{"kind" if table.variety == table.kind else "criterion"} = "{table.variety}"'
        for key, value in vars(table).items():
            if key != "kind" and value is not None and key not in table.own_keys:
                yield f"order.{name}.{key}: has no meaning with {what}; remove this key"
        has_default_cutoff = table.variety == "chill+" and spec.physical
        if "cutoff" in table.own_keys and table.cutoff is None and not has_default_cutoff:
            yield f"order.{name}.cutoff: missing; give the distance within which two particles are neighbours"
        if table.variety == "averaged" and table.threshold is None:
            yield f"order.{name}.threshold: missing; give a q between the liquid's and the crystal's"
        elif table.variety == "averaged" and not 0 < (table.threshold or 0) < 1:
            yield f"order.{name}.threshold: an averaged q lies between 0 and 1; give a value between them"
        if table.kind == "python" and table.function is None:
            yield f'order.{name}.function: missing; name it, as in "my_order.py:coordination"'
        if table.kind == "steinhardt" and (table.degree or 0) % 2:
            yield f"order.{name}.degree: the global Q of an odd degree is always zero; use an even one"


def order_suits_the_system(spec: Spec) -> Problems:
    for name, table in spec.order.items():
        if spec.system.periodic and table.kind == "position":
            yield f'order.{name}.kind: "position" is the oscillator\'s; for a fluid, write a "python" one'
        if not spec.system.periodic and (table.kind in _NEEDS_A_BOX or table.species):
            yield f'order.{name}: the oscillator has no box or species; use "position" or "energy"'
    if spec.system.periodic:
        return
    for key, _ in leaves(spec.measure):
        yield f'measure.{key}: system.kind = "{spec.system.kind}" has no box to measure in; remove this key'


def biases_can_act(spec: Spec) -> Problems:
    if len(spec.bias) > limits.BIASES:
        yield f"bias: {len(spec.bias)} biases are over the limit of {limits.BIASES}"
    for name in spec.bias:
        if name not in spec.order:
            hint = did_you_mean(name, spec.order) or f"; add [order.{name}] with its kind"
            yield f"bias.{name}: there is no order parameter of that name{hint}"
        elif spec.order[name].kind == "density" and spec.ensemble.pressure is None:
            yield f"bias.{name}: the density is fixed without ensemble.pressure; give one"


def biases_are_windows_or_ranges(spec: Spec) -> Problems:
    for name, table in spec.bias.items():
        missing = table.unset(("centre", "width"))
        if not table.unset(("range",)):
            if len(missing) < 2:
                yield f"bias.{name}: give either a range, or the centre and width of a window; remove one"
        elif len(missing) == 2:
            yield f"bias.{name}: give a range to walk, as in range = [0, 100], or a window's centre and width"
        elif missing:
            yield f"bias.{name}.{missing[0]}: missing; a window needs a centre and a width"


def range_has_a_use(spec: Spec) -> Problems:
    if spec.measure.pair_range and spec.measure.pair_distribution is False:
        yield "measure.pair_range: measure.pair_distribution is false; remove one of the two"


RULES = (
    order_is_named_well,
    order_has_its_keys,
    order_suits_the_system,
    biases_can_act,
    biases_are_windows_or_ranges,
    range_has_a_use,
)

"""A learned bias in a run file."""

import h5py

from hmc_cli.model.learned_bias import LearnedBias
from hmc_cli.model.order import Range
from hmc_cli.model.parameters import Parameters
from hmc_cli.model.run_info import RunInfo
from hmc_cli.storage.layout import BIAS


def write(file: h5py.File, bias: LearnedBias, parameters: Parameters) -> None:
    file[f"{BIAS}/values"] = bias.values
    for order in parameters.order:
        if order.range:
            factor, unit = parameters.units.reported(order.dimension)
            knots = file.create_dataset(f"{BIAS}/knots/{order.name}", data=bias.knots[order.name] * factor)
            knots.attrs["axis"] = list(bias.knots).index(order.name)
            if unit:
                knots.attrs["unit"] = unit
    for name, most in bias.most_outside.items():
        file[f"{BIAS}/most_outside/{name}"] = most


def read(file: h5py.File, info: RunInfo) -> LearnedBias | None:
    """In reduced units; None without a range, and until the learning has ended."""
    if BIAS not in file:
        return None
    return LearnedBias(
        ranges={name: Range(**ends) for name, ends in info.ranges.items()},
        knots={name: file[f"{BIAS}/knots/{name}"][...] / info.order_unit(name)[0] for name in info.ranges},
        values=file[f"{BIAS}/values"][...],
        most_outside={name: float(most[()]) for name, most in file.get(f"{BIAS}/most_outside", {}).items()},
    )

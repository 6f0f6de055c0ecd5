"""An order parameter that the user has written in Python."""

import math
from typing import Any

import numpy as np

from hmc_cli.errors import FunctionError
from hmc_cli.machine.jit import Array
from hmc_cli.model.cell import Cell
from hmc_cli.model.order import OrderParameter
from hmc_cli.model.parameters import Parameters
from hmc_cli.user_code import blamed


class Scripted:
    def __init__(self, order: OrderParameter, parameters: Parameters) -> None:
        self._what = f"order.{order.name}.function: {order.function}"
        self._model, self._scale = parameters.system, parameters.units.reported("length")[0]
        assert order.code
        with blamed(f"{self._what} could not be imported"):
            self._program = order.code.program
        self._function: Any = getattr(self._program.module, order.function.rpartition(":")[2], None)
        if not callable(self._function):
            raise FunctionError(f"{self._what}: the file defines no such function; check its name")

    def __call__(self, points: Array, cell: Cell) -> float:
        """The function gets copies, inside the box and in the spec's units."""
        points = points.reshape(-1, self._model.dimensions)
        arguments: tuple[Array, Array | None] = (points * self._scale, None)
        if self._model.periodic:
            arguments = cell.wrapped(points) * self._scale, cell.box * self._scale
        with self._program.running(), blamed(f"{self._what} raised an exception"):
            result = self._function(*arguments)
        if (value := _number(result)) is None:
            raise FunctionError(f"{self._what} returned {result!r:.80}; it must return one finite number")
        return value


def _number(result: object) -> float | None:
    try:
        array = np.asarray(result)
        value = float(array.item()) if array.dtype.kind in "biufO" else math.nan
    except (TypeError, ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None

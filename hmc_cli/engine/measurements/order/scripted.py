"""An order parameter that the user has written in Python."""

import math
import sys
import traceback
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from typing import Any

import numpy as np

from hmc_cli.engine.machine.jit import Array
from hmc_cli.errors import FunctionError
from hmc_cli.order import OrderParameter
from hmc_cli.parameters import Parameters


class Scripted:
    def __init__(self, order: OrderParameter, parameters: Parameters) -> None:
        self._what = f"order.{order.name}.function: {order.function}"
        self._model, self._scale = parameters.system, parameters.units.reported("length")[0]
        try:
            module = _imported(Path(order.source))
        except (Exception, SystemExit) as error:
            raise FunctionError(f"{self._what} could not be imported", _users_traceback(error)) from None
        self._function: Any = getattr(module, order.function.rpartition(":")[2], None)
        if not callable(self._function):
            raise FunctionError(f"{self._what}: the file defines no such function; check its name")

    def __call__(self, points: Array, box: Array) -> float:
        """The function gets copies, inside the box and in the spec's units."""
        points = points.reshape(-1, self._model.dimensions)
        arguments: tuple[Array, Array | None] = (points * self._scale, None)
        if self._model.periodic:
            arguments = points % box * self._scale, box * self._scale
        try:
            result = self._function(*arguments)
        except (Exception, SystemExit) as error:
            raise FunctionError(f"{self._what} raised an exception", _users_traceback(error)) from None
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


def _imported(path: Path) -> Any:
    """As when it is run as a script, the file can import those beside it."""
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    name = f"hmc_order_{path.stem}"
    loader = SourceFileLoader(name, str(path))
    module = sys.modules[name] = module_from_spec(spec_from_loader(name, loader))  # type: ignore[arg-type]
    # Not through the loader, whose cache of bytecode misses an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _users_traceback(error: BaseException) -> str:
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename == __file__:
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()

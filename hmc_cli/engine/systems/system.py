"""What the move needs of a system. Each call is bound to the system's own module when it is compiled."""

from types import ModuleType

from hmc_cli.engine.fluid_system import FluidSystem
from hmc_cli.engine.machine.jit import Function, declare
from hmc_cli.engine.systems import periodic as fluid
from hmc_cli.engine.systems.state import State
from hmc_cli.engine.terms import well

System = well.WellSystem | FluidSystem
_MODULES: dict[type, ModuleType] = {well.WellSystem: well, FluidSystem: fluid}


def _per_system(declaration: Function) -> Function:
    return declare(
        declaration, lambda system, *_: getattr(_MODULES[system.instance_class], declaration.__name__)
    )


@_per_system
def drift(system: System, state: State, duration: float) -> None:
    """Move the positions and orientations as if there were no forces."""


@_per_system
def update_forces(system: System, state: State, exact: bool) -> bool:
    """Set the guiding forces, or if `exact` those of the energy. False if the state has blown up."""
    raise NotImplementedError


@_per_system
def measure(system: System, state: State) -> None:
    """Set `state.observed`; the energy of a state that has blown up is not finite."""

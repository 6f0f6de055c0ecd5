"""The table `[free_energy]`. A list of two phases is a sweep over them, so each run has one."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from hmc_cli.model.free_energy import Phase
from hmc_cli.model.parameters import Auto
from hmc_cli.schema.fields import one_of, positive
from hmc_cli.schema.quantities import Quantity
from hmc_cli.schema.table import Table

PHASES_KEY = "free_energy.phases"


def _only_member(value: object) -> object:
    return value[0] if isinstance(value, list) and len(value) == 1 else value


class FreeEnergy(Table):
    phases: Annotated[Phase | Auto, one_of(Literal[Phase, Auto]), BeforeValidator(_only_member)] = "auto"
    wavelength: Annotated[Quantity | None, positive("length")] = None


def swept_phases(document: dict[str, Any]) -> dict[str, list[Any]]:
    """What a spec, as typed, adds to its sweep."""
    table = document.get("free_energy")
    phases = table.get("phases") if isinstance(table, dict) else None
    return {PHASES_KEY: phases} if isinstance(phases, list) and len(phases) > 1 else {}

"""Hybrid Monte Carlo for simple fluids and water, with a verdict on detailed balance."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hmc_cli.api.analyze import analyze
    from hmc_cli.api.audit import audit
    from hmc_cli.api.free_energy import free_energy
    from hmc_cli.api.profile import profile
    from hmc_cli.api.run import run
    from hmc_cli.spec.loading import load_spec

__version__ = "0.1.0"
__all__ = ["analyze", "audit", "free_energy", "load_spec", "profile", "run"]

_HOMES = {
    "analyze": "hmc_cli.api.analyze",
    "audit": "hmc_cli.api.audit",
    "free_energy": "hmc_cli.api.free_energy",
    "load_spec": "hmc_cli.spec.loading",
    "profile": "hmc_cli.api.profile",
    "run": "hmc_cli.api.run",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `hmc --help` pays for neither numba nor h5py.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)

"""Other programs' structure files, one module a format. Faults raise ValueError, until `read_sites`."""

from hmc_cli.formats.structures.reading import read_sites
from hmc_cli.formats.structures.records import FileSites, Structure

__all__ = ["FileSites", "Structure", "read_sites"]

"""A copy of a user's file and its helpers. Only the copy is run, whatever becomes of the files."""

import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from hmc_cli.user_code.fingerprints import Fingerprint, of_sources
from hmc_cli.user_code.modules import files_of, imports, is_installed
from hmc_cli.user_code.program import Program


@dataclass(frozen=True, eq=False)
class Code:
    path: Path  # Absolute.
    sources: dict[str, bytes]  # By their paths from the folder of `path`.

    @property
    def fingerprint(self) -> Fingerprint:
        """Of the sources alone. That of the `program` adds what only running them shows."""
        return of_sources(self.sources)

    @cached_property
    def program(self) -> Program:
        """The first use runs the code."""
        return Program(self.path, self.sources)


def read_code(path: Path, text: bytes | None = None) -> Code:
    """Copy a file, and the modules beside it that it or they import. Nothing is run.

    A `text` stands in for the file.
    Raises OSError if `path` itself cannot be read. Other faults are left for the import to report.
    """
    path = path.absolute()
    sources, waiting = {path.name: text or path.read_bytes()}, [path.name]
    while waiting:
        importer = waiting.pop()
        for module in imports(importer, sources[importer]):
            found = next((name for name in files_of(module) if os.path.isfile(path.parent / name)), None)
            if found and found not in sources and not is_installed(module):
                with suppress(OSError):
                    sources[found] = (path.parent / found).read_bytes()
                    waiting.append(found)
    return Code(path, sources)

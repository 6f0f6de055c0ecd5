"""What a run needs besides its spec. It is read once for a whole study, so that no edit can split one."""

import hashlib
from dataclasses import dataclass, field

from hmc_cli.model.parameters import Parameters
from hmc_cli.resolve.code import read_users_code
from hmc_cli.resolve.files import with_files
from hmc_cli.resolve.runs import Structure, read_start, resolve
from hmc_cli.spec.models import Files, Spec
from hmc_cli.user_code import Code


@dataclass(frozen=True, eq=False)
class Inputs:
    """Each part is empty if the spec names none, or if it has not been read."""

    start: Structure | None = None
    code: dict[str, Code] = field(default_factory=dict)
    files: Files = field(default_factory=dict)  # Of the potential.

    def __bool__(self) -> bool:
        return bool(self.start or self.code or self.files)

    def completed(self, spec: Spec) -> tuple["Inputs", Parameters]:
        """With whatever it lacks read now, and the parameters that all of it gives."""
        spec = with_files(spec, self.files)
        whole = Inputs(self.start or read_start(spec), self.code or read_users_code(spec), spec.files)
        return whole, resolve(spec, whole.start, whole.code)


def digests(files: Files) -> dict[str, str]:
    return {key: hashlib.sha256(content).hexdigest() for key, content in files.items()}

"""The files that a potential is read from. Validation leaves them alone, since a run keeps its own copy."""

from collections.abc import Mapping
from pathlib import Path

from hmc_cli.errors import InputError
from hmc_cli.schema import limits
from hmc_cli.spec.models import Files, Spec
from hmc_cli.spec.rules import broken_by_files
from hmc_cli.text import file_error, read_text


class FileReader:
    """Reads each file once, so that an edit cannot split a study, and its runs share one copy."""

    def __init__(self, known: Mapping[Path, bytes] | None = None) -> None:
        self._read = dict(known or {})

    def content(self, spec: Spec, key: str) -> bytes:
        """Unpacked, in UTF-8 and with `\\n` line ends, however the file was saved."""
        path = spec.file_paths[key]
        if path not in self._read:
            try:
                self._read[path] = read_text(path, limits.POTENTIAL_BYTES).encode()
            except InputError as error:
                raise file_error(spec.source, f"{key}: {error}") from None
        return self._read[path]

    def files(self, spec: Spec) -> Files:
        return {key: self.content(spec, key) for key in spec.system.files()}


def with_files(spec: Spec, files: Files | None = None) -> Spec:
    """The spec with all that its potential's files say. They are read now, unless they are given."""
    if spec.files or not spec.system.files():
        return spec
    files = files or FileReader().files(spec)
    try:
        whole = spec.holding(files, spec.system.with_files(files).with_defaults())
    except ValueError as error:
        raise file_error(spec.source, *str(error).split("\n")) from None
    if problems := broken_by_files(whole):
        raise file_error(spec.source, *problems)
    return whole

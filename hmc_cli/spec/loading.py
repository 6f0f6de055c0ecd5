"""Reading a spec from a file, with overrides."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hmc_cli.schema import limits
from hmc_cli.spec.document import Document, Key, parse_document, parse_toml, split_key, with_value
from hmc_cli.spec.free_energy import swept_phases
from hmc_cli.spec.models import Spec
from hmc_cli.spec.sweep import flat_sweep, validate_sweep
from hmc_cli.spec.validation import validate
from hmc_cli.text import file_error, read_text

Overrides = Iterable[str] | Mapping[str, Any] | None

_TEXT_KEYS = (("label",), ("system", "start"))


def load_spec(path: Path | str, overrides: Overrides = ()) -> Spec:
    """Read and validate a spec. Raises InputError, which lists every problem.

    `overrides` are `"dotted.key=value"` strings as for `--set`, or a mapping from dotted keys to values.
    An empty value, or None, removes the key.
    """
    return parse_spec(read_text(path, limits.SPEC_BYTES), Path(path), overrides)


def parse_spec(text: str, source: Path, overrides: Overrides = ()) -> Spec:
    """Validate the text of a spec. `source` gives it its name and the folder of its start file."""
    document = parse_document(text, source)
    try:
        sweep = flat_sweep(document.pop("sweep", {}))
    except ValueError as error:
        raise file_error(source, f"sweep: {error}") from None
    if isinstance(overrides, str):
        overrides = [overrides]
    for override in overrides.items() if isinstance(overrides, Mapping) else overrides or ():
        try:
            document, sweep = _overridden(document, sweep, *_key_and_value(override))
        except ValueError as error:
            raise file_error(source, f"--set {str(override)[:80]}: {error}") from None
    sweep = swept_phases(document) | sweep
    if sweep:
        return validate_sweep(document, sweep, source)
    spec, problems = validate(document)
    if spec is None:
        raise file_error(source, *problems)
    return spec.placed(source)


def _key_and_value(override: str | tuple[str, Any]) -> tuple[Key, Any]:
    if not isinstance(override, str):
        return split_key(override[0]), _plain(override[1])
    dotted, equals, text = (part.strip() for part in override.partition("="))
    key = split_key(dotted) if equals else ()
    try:
        value = parse_toml(f"value = {text}")["value"]
    except ValueError:
        if text.startswith(("[", "{")) and key not in _TEXT_KEYS:
            raise ValueError(
                'not valid TOML; quote each word or quantity in a list, as in ["100 K"]'
            ) from None
        return key, text or None
    return key, text if key in _TEXT_KEYS and not isinstance(value, str) else value


def _plain(value: Any) -> Any:
    """What a script may pass (paths, NumPy numbers and arrays, ranges) as TOML data."""
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _overridden(document: Document, sweep: Document, key: Key, value: Any) -> tuple[Document, Document]:
    if not key:
        raise ValueError("expected KEY=VALUE, as in run.moves=2000")
    if key == ("sweep",):
        return document, flat_sweep(value or {})
    if key[0] == "sweep":
        changed = sweep | flat_sweep({".".join(key[1:]): value})
        return document, {name: values for name, values in changed.items() if values is not None}
    # Setting a swept key pins it; otherwise the sweep would silently undo the override.
    unswept = {name: values for name, values in sweep.items() if split_key(name) != key or name == "replicas"}
    return with_value(document, key, value), unswept

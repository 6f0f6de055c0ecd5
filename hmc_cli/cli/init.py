"""`hmc init`: begin from an example."""

import filecmp
import os
from pathlib import Path
from typing import Annotated

import typer

from hmc_cli.errors import HmcError, InputError
from hmc_cli.spec.examples import examples, summary
from hmc_cli.text import printable


def command(
    name: Annotated[
        str | None, typer.Argument(help="An example, such as `scheme1`.", show_default=False)
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file of that name.")] = False,
) -> None:
    """Write an example spec and any table that it needs here; without NAME, list the examples."""
    known = examples()
    if name is None:
        width = max(map(len, known))
        print("\n".join(f"{example:{width}}  {summary(path)}" for example, path in known.items()))
        return

    wanted = name.lower().removesuffix(".toml").replace("_", "-")
    source = next((path for example, path in known.items() if example.lower() == wanted), None)
    if source is None:
        from hmc_cli.schema.fields import did_you_mean

        hint = did_you_mean(wanted, known) or "."
        raise InputError(f'there is no example "{printable(name)}"{hint} The examples are {", ".join(known)}')

    from hmc_cli.spec.loading import load_spec

    # Another example may have brought the same table already.
    sources = [source, *(path for path in load_spec(source).file_paths.values() if not _is_here(path))]
    if taken := [path.name for path in sources if os.path.lexists(path.name) and not overwrite]:
        raise InputError(f"{taken[0]} is already here and was left alone; --overwrite replaces it")
    for path in sources:
        content = path.read_bytes()
        try:
            with open(path.name, "wb" if overwrite else "xb") as file:
                file.write(content)
        except OSError as error:
            raise HmcError(f"cannot write {path.name}: {error.strerror}") from None
    written = " and ".join(path.name for path in sources)
    print(f"Wrote {written}. Next: hmc check {source.name}, then hmc run {source.name}")


def _is_here(path: Path) -> bool:
    try:
        return filecmp.cmp(path, path.name, shallow=False)
    except OSError:
        return False

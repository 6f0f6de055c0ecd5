"""Reads the Python that a spec names."""

import ast
import os
from importlib.util import find_spec
from pathlib import Path

from hmc_cli.schema.fields import did_you_mean
from hmc_cli.spec.models import Spec
from hmc_cli.text import file_error
from hmc_cli.user_code import Code, read_code


def read_users_code(spec: Spec) -> dict[str, Code]:
    """The code that each key of the spec names. It is read here, but not run."""
    files: dict[Path, Code] = {}  # Functions of one file share its module.
    found = {}
    for key, function in spec.functions.items():
        code = _code(spec, key, function)
        found[key] = files.setdefault(code.path, code)
    return found


def _code(spec: Spec, key: str, function: str) -> Code:
    typed, _, called = function.rpartition(":")
    if key in spec.system.functions and not typed.lower().endswith(".py"):
        return _importer(spec, key, typed, called)
    paths = [spec.source.parent / os.path.expanduser(text) for text in (typed, typed.replace("\\", "/"))]
    path = next((each for each in paths if os.path.exists(each)), paths[0])
    try:
        code = read_code(path)
        tree = ast.parse(code.sources[path.name])
    except OSError as error:
        raise file_error(
            spec.source, f"{key}: cannot read {path}: {error.strerror}; its path is relative to the spec"
        ) from None
    except (SyntaxError, ValueError) as error:
        raise file_error(spec.source, f"{key}: {path} is not valid Python in UTF-8: {error}") from None
    bound = {getattr(node, field, None) for node in ast.walk(tree) for field in ("name", "asname", "id")}
    if not bound & {called.partition(".")[0], "*"}:
        defined = [node.name for node in tree.body if isinstance(node, ast.FunctionDef)]
        raise file_error(spec.source, f'{key}: {path} defines no "{called}"{did_you_mean(called, defined)}')
    return code


def _importer(spec: Spec, key: str, module: str, called: str) -> Code:
    """One line that imports from a module, which may be installed or lie beside the spec."""
    line = f"from {module} import {called.partition('.')[0]}\n"
    code, package = read_code(spec.source.parent / "(calculator).py", line.encode()), module.partition(".")[0]
    if len(code.sources) == 1 and not find_spec(package):
        raise file_error(
            spec.source, f'{key}: there is no module "{package}"; install it beside hmc, or check its name'
        )
    return code

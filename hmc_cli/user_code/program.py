"""A user's code once it is imported, kept apart from other code whose modules have the same names."""

import functools
import linecache
import os
import sys
import threading
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from hmc_cli.errors import FunctionError
from hmc_cli.user_code.fingerprints import data_read, of_files, of_sources
from hmc_cli.user_code.modules import HMC, files_of, imports, is_installed, users_file

Modules = dict[str, ModuleType | None]  # None stands for one that is not imported.

_IMPORT_STATE = threading.RLock()  # The interpreter has one, and a program needs it to itself.
_PREFIX = "hmc_order_"  # numba's cache of a user's function holds its module's name, so this must stay.


class Program(MetaPathFinder, Loader):
    """Imports `path` from `sources`. Its modules are in `sys.modules` only while it is `running`."""

    def __init__(self, path: Path, sources: Mapping[str, bytes]) -> None:
        self._folder, self._sources = path.parent, sources
        self._path = [*sys.path, str(self._folder)]
        self.module = module_from_spec(self._spec(_PREFIX + path.stem, path.name))
        named = {name for file, source in sources.items() for name in imports(file, source)}
        self._modules: Modules = {name: None for name in named if self.find_spec(name)}
        self._modules[self.module.__name__] = self.module
        not_copied = named - self._modules.keys()
        with self.running(), data_read(self._folder) as data:
            before = sys.modules.keys() | self._modules.keys()
            self.exec_module(self.module)
            others = {
                f"the module {name}": file
                for name in not_copied | (sys.modules.keys() - before)
                if (file := users_file(sys.modules.get(name)))
            }
        self.fingerprint = of_files(data | others) | of_sources(sources)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Let imports find this program's modules. Every call of its code belongs in here."""
        with _IMPORT_STATE:
            displaced, usual_path = _exchange(self._modules), sys.path
            count = len(sys.modules)
            sys.path, sys.meta_path = self._path, [self, *sys.meta_path]
            try:
                yield
            finally:
                self._path, sys.path = sys.path, usual_path
                sys.meta_path = [finder for finder in sys.meta_path if finder is not self]
                if len(sys.modules) > count:
                    displaced = dict.fromkeys(self._own(list(sys.modules)[count:])) | displaced
                self._modules = _exchange(displaced)

    @contextmanager
    def watching_data(self) -> Iterator[None]:
        """Add the files that are read meanwhile, such as a model's weights, to the fingerprint."""
        with data_read(self._folder) as data:
            yield
        self.fingerprint = of_files(data) | self.fingerprint

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        folder = name.replace(".", "/")
        file = next((each for each in files_of(name) if each in self._sources), None)
        is_package = any(each.startswith(f"{folder}/") for each in self._sources)
        if not (file or is_package) or is_installed(name):
            return None
        spec = self._spec(name, file)
        spec.submodule_search_locations = [str(self._folder / folder)] if is_package else None
        return spec

    def exec_module(self, module: Any) -> None:
        if file := module.__spec__.loader_state:
            source, path = self._sources[file], module.__file__
            compiled = compile(source, path, "exec", dont_inherit=True)
            # A traceback must quote the copy, not the file as it is now.
            linecache.cache[path] = len(source), None, decode_source(source).splitlines(True), path
            exec(compiled, vars(module))

    def _spec(self, name: str, file: str | None) -> ModuleSpec:
        """A package that is a bare folder has no file."""
        spec = ModuleSpec(name, self, origin=file and str(self._folder / file), loader_state=file)
        spec.has_location = file is not None
        return spec

    def _own(self, names: Iterable[str]) -> Iterator[str]:
        """Those modules that came from the program's folder, or from one that it put on `sys.path`."""
        added = [entry for entry in self._path if entry not in sys.path]
        folders = {Path(os.path.abspath(entry)) for entry in (str(self._folder), *added)}
        for name in names:
            if file := users_file(sys.modules.get(name)):
                depth = name.count(".") + (file.stem == "__init__")
                if folders.intersection(file.parents[depth : depth + 1]):
                    yield name


@contextmanager
def blamed(text: str) -> Iterator[None]:
    """Turn a failure of the user's code into a FunctionError that has the user's part of the traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        report = traceback.TracebackException.from_exception(error)
        ours = HMC, "<frozen importlib", functools.__file__
        report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
        raise FunctionError(text, "".join(report.format()).rstrip()) from None


def _exchange(modules: Modules) -> Modules:
    """Put these in `sys.modules`, and return what was there."""
    displaced = {name: sys.modules.pop(name, None) for name in modules}
    sys.modules.update({name: module for name, module in modules.items() if module is not None})
    return displaced

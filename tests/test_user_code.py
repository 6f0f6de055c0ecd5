"""Reading, isolating and fingerprinting a user's code."""

import subprocess
import sys
from types import ModuleType

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli.errors import FunctionError
from hmc_cli.resolve.code import read_users_code
from hmc_cli.user_code import blamed, changed_files, read_code

BESIDE = "import os, sys\nHERE = os.path.dirname(__file__)\n"
# Each is the files of a function, and the one among them in which NUMBER stands.
LAYOUTS = {
    "itself": ({"op.py": "def f(): return NUMBER"}, "op.py"),
    "helper": (
        {"op.py": "import settings\ndef f(): return settings.N", "settings.py": "N = NUMBER"},
        "settings.py",
    ),
    "late": (
        {"op.py": "def f():\n from settings import N\n return N", "settings.py": "N = NUMBER"},
        "settings.py",
    ),
    "late, by name": (
        {"op.py": "import importlib\ndef f(): return importlib.import_module('s').N", "s.py": "N = NUMBER"},
        "s.py",
    ),
    "circle": (
        {"op.py": "import a\ndef f(): return a.b.N", "a.py": "import b", "b.py": "import a\nN = NUMBER"},
        "b.py",
    ),
    "package": (
        {
            "op.py": "from kit import *\ndef f(): return N",
            "kit/__init__.py": "from .deep.inner import N",
            "kit/deep/__init__.py": "",
            "kit/deep/inner.py": "from .. import values\nN = values.N",
            "kit/values.py": "N = NUMBER",
        },
        "kit/values.py",
    ),
    "bare folder": (
        {"op.py": "from kit import s\ndef f(): return s.N", "kit/s.py": "N = NUMBER"},
        "kit/s.py",
    ),
}
# These show only when the code is run.
HIDDEN_LAYOUTS = {
    "computed name": (
        {"op.py": "s = __import__('S'.lower())\ndef f(): return s.N", "s.py": "N = NUMBER"},
        "the module s",
    ),
    "another folder": (
        {
            "op.py": BESIDE + "sys.path.insert(0, HERE + '/../lib')\nimport s\nf = lambda: s.N",
            "../lib/s.py": "N = NUMBER",
        },
        "the module s",
    ),
    "data": (
        {
            "op.py": BESIDE + "with open(HERE + '/n.txt') as n: N = int(n.read())\nf = lambda: N",
            "n.txt": "NUMBER",
        },
        "n.txt",
    ),
}


def written(folder, files, number=0):
    for name, text in files.items():
        folder.mkdir(parents=True, exist_ok=True)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace("NUMBER", str(number)))
    return read_code(folder / "op.py")


def value(code):
    with blamed("it failed"), code.program.running():
        return code.program.module.f()


@pytest.mark.parametrize("layout", LAYOUTS | HIDDEN_LAYOUTS)
def test_each_program_has_its_own_modules_and_a_change_is_named(tmp_path, layout):
    files, changed = (LAYOUTS | HIDDEN_LAYOUTS)[layout]
    before = sys.path.copy(), sys.meta_path.copy()
    one, moved, two = (written(tmp_path / name / "study", files, len(name)) for name in ("a", "b", "cc"))
    assert [value(code) for code in (one, two, moved, one, two)] == [1, 2, 1, 1, 2]
    assert one.program.fingerprint == moved.program.fingerprint
    assert changed_files(one.program.fingerprint, two.program.fingerprint) == [changed]
    assert (sys.path, sys.meta_path) == before
    assert not {"s", "settings", "kit", "kit.s", "a", "b"} & sys.modules.keys()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_copy_is_what_runs(tmp_path, layout):
    files, _ = LAYOUTS[layout]
    code = written(tmp_path, files, 1)
    assert code.sources.keys() == files.keys()
    written(tmp_path, files, 2)
    assert value(code) == 1


def test_a_scripts_own_module_and_a_library_keep_their_places(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "settings", scripts := ModuleType("settings"))
    files = {"op.py": "import settings, numpy, random\nf = lambda: numpy.abs(settings.N)"}
    code = written(tmp_path, files | {"settings.py": "N = -3", "numpy.py": "1 / 0", "random.py": "1 / 0"})
    assert value(code) == 3
    assert sys.modules["settings"] is scripts
    assert code.program.fingerprint.keys() == {"op.py", "settings.py"}


def test_what_is_not_part_of_the_function_is_no_change(tmp_path):
    files = {"op.py": BESIDE + "with open(HERE + '/log', 'a+') as log: log.write('x')\n", "plot.py": "NUMBER"}
    first = written(tmp_path, files, 1).program.fingerprint
    written(tmp_path, files, 2)
    (tmp_path / "op.py").write_bytes(files["op.py"].replace("\n", "\r\n").encode())
    assert read_code(tmp_path / "op.py").program.fingerprint == first


def test_a_helper_that_appears_is_a_change(tmp_path):
    files = {"op.py": "try:\n import local\nexcept ImportError:\n pass"}
    without, beside = written(tmp_path, files), written(tmp_path, {"local.py": ""})
    assert changed_files(without.fingerprint, beside.fingerprint) == ["local.py"]


@pytest.mark.parametrize(("helper", "words"), [("N = 1 / 0", "ZeroDivisionError"), ("N = (", "SyntaxError")])
def test_a_traceback_has_only_the_users_lines_as_they_were_read(tmp_path, helper, words):
    code = written(tmp_path, {"op.py": "import settings", "settings.py": helper})
    written(tmp_path, {"op.py": "edited"})
    with pytest.raises(FunctionError) as caught:
        value(code)
    assert all(text in caught.value.details for text in ("import settings", helper, words))
    assert not any(
        ours in caught.value.details for ours in ("hmc_cli", "importlib", "functools", "contextlib")
    )


@pytest.mark.parametrize(("mark", "encoding"), [("", "utf-8-sig"), ("# coding: cp1252\n", "cp1252")])
def test_any_encoding_that_python_reads(tmp_path, mark, encoding):
    (tmp_path / "op.py").write_bytes(f"{mark}def f(): return 'Å'".encode(encoding))
    assert value(read_code(tmp_path / "op.py")) == "Å"


@given(st.lists(st.sets(st.integers(0, 5)), min_size=6, max_size=6))
def test_the_copy_holds_just_what_python_imports(tmp_path_factory, graph):
    names = ["op", *(f"m{n}" for n in range(1, 6))]
    files = {
        f"{name}.py": "".join(f"import {names[n]}\n" for n in imported)
        for name, imported in zip(names, graph, strict=True)
    }
    code = written(tmp_path_factory.mktemp("graph"), files)
    with code.program.running():
        assert {"op.py", *(f"{name}.py" for name in names if name in sys.modules)} == code.sources.keys()
    assert code.program.fingerprint == code.fingerprint


def test_it_loads_no_numba():
    script = "import sys, hmc_cli.user_code; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_file_of_an_order_parameter_may_have_any_ending(example, tmp_path):
    (tmp_path / "order.txt").write_text("def s(positions, box):\n    return 1\n")
    spec = example("harmonic", "order.s.kind=python", f"order.s.function={tmp_path}/order.txt:s")
    assert list(read_users_code(spec)["order.s.function"].sources) == ["order.txt"]

import io
import os
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import pytest
import tomli_w
from hypothesis import settings

from hmc_cli.cli.app import main
from hmc_cli.errors import InputError
from hmc_cli.resolve.runs import read_start, resolve
from hmc_cli.spec.loading import load_spec

ROOT = Path(__file__).parent.parent

os.environ["SLURM_CONF"] = os.devnull  # Else an installed scontrol looks for a cluster, even in the DNS.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def configs():
    return ROOT / "configs"


@pytest.fixture(scope="session")
def reference():
    folder = ROOT.parent / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("needs other people's data in ../shared/reference")
    return folder


@pytest.fixture
def hmc(tmp_path, hmc_process):
    """Run the command in an empty folder, in this process. Options of `subprocess.run` get it its own."""

    def call(*arguments, **options):
        if options:
            return hmc_process(*arguments, **options)
        command = ["hmc", *map(str, arguments)]
        out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
        with (
            chdir(tmp_path),
            mock.patch.object(sys, "argv", command),
            mock.patch.dict(os.environ),
            mock.patch.object(os, "_exit", side_effect=AssertionError("a run that stops needs hmc_process")),
            redirect_stdout(out),
            redirect_stderr(err),
            pytest.raises(SystemExit) as ended,
        ):
            main()
        printed = (stream.buffer.getvalue().decode() for stream in (out, err))
        return subprocess.CompletedProcess(command, ended.value.code or 0, *printed)

    return call


@pytest.fixture
def hmc_process(tmp_path):
    """Run the command in an empty folder, as a process of its own."""

    def call(*arguments, **options):
        command = [sys.executable, "-m", "hmc_cli", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return call


@pytest.fixture
def example(configs):
    """Load a shipped spec with `--set` overrides."""
    return lambda name, *overrides: load_spec(configs / f"{name}.toml", overrides)


@pytest.fixture
def resolved(example):
    def call(name, *overrides):
        spec = example(name, *overrides)
        return resolve(spec, read_start(spec))

    return call


@pytest.fixture
def refusal():
    """The message with which a call is refused."""

    def call(function, *arguments, **options):
        with pytest.raises(InputError) as caught:
            function(*arguments, **options)
        return str(caught.value)

    return call


@pytest.fixture
def started(tmp_path):
    """The fluid and the notes that a start file gives, for a `[system]` table."""

    def call(start, **system):
        if isinstance(start, str):
            (tmp_path / "start").write_text(start)
            start = "start"
        physical = isinstance(system.setdefault("cutoff", 2.0), str)
        document = {
            "system": {"start": str(start), **system},
            "ensemble": {"temperature": "100 K" if physical else 1},
            "trajectory": {},
            "run": {"moves": 1},
        }
        (tmp_path / "spec.toml").write_text(tomli_w.dumps(document))
        spec = load_spec(tmp_path / "spec.toml")
        structure = read_start(spec)
        return resolve(spec, structure).system, " ".join(
            [*structure.notes, *(f"warning: {w}" for w in structure.warnings)]
        )

    return call

"""A run keeps the files of its potential, and knows them by their content."""

import gzip
import json
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import hmc_cli
from hmc_cli.storage.reader import open_run
from tests.running.support import eventually, launched, stored_moves, write

METAL = """
[system]
kind = "eam"
file = "potential"
density = "8.9 g/cm^3"
crystal = "fcc"
[system.species.Cu]
count = 108
[ensemble]
temperature = "600 K"
[trajectory]
time_step = "4 fs"
steps = 3
[order.u]
kind = "energy"
[run]
warmup = 20
moves = 40
seed = 3
"""
MIXTURE = """
[system]
kind = "pair"
density = 0.6
cutoff = 2.4
truncation = "shifted"
[system.species.A]
count = 54
[system.species.B]
count = 54
[system.pairs]
A-A.table = "potential:STRONG"
A-B.table = "potential:WEAK"
B-B.table = "potential:STRONG"
[ensemble]
temperature = 1.5
[trajectory]
time_step = 0.005
steps = 3
[order.u]
kind = "energy"
[run]
warmup = 20
moves = 40
seed = 3
"""
POTENTIAL, REPLICAS = Path("potential"), "--set=sweep.replicas=2"


def setfl(strength=1.0):
    """Sutton and Chen's form, tapered to a short cutoff."""
    r, rho = np.maximum(0.009 * np.arange(501), 1.0), 2.0 * np.arange(501)
    taper = (1 - (r / 4.5) ** 4) ** 2
    tables = -0.49 * np.sqrt(rho), (3.61 / r) ** 6 * taper, strength * 0.0124 * r * (3.61 / r) ** 9 * taper
    numbers = "\n".join(f"{value:.12e}" for table in tables for value in table)
    return f"Made for a test\n\n\n1 Cu\n501 2.0 501 0.009 4.5\n29 63.546 3.61 fcc\n{numbers}\n"


def pair_tables(strength=1.0):
    r, text = np.linspace(0.5, 2.5, 201), "# Morse potentials\n"
    for keyword, depth in ("STRONG", strength), ("WEAK", 0.5):
        x = np.exp(-4 * (r - 1.1))
        rows = zip(r, depth * (x * x - 2 * x), 8 * depth * (x * x - x), strict=True)
        text += f"\n{keyword}\nN {len(r)}\n\n"
        text += "".join(f"{n} {at:.4f} {u:.12e} {f:.12e}\n" for n, (at, u, f) in enumerate(rows, 1))
    return text


@pytest.fixture
def metal():
    write(POTENTIAL, setfl())
    return write(Path("spec.toml"), METAL)


@pytest.fixture(params=[(METAL, setfl), (MIXTURE, pair_tables)], ids=["eam", "pair"])
def either(request):
    """A spec, and the function that gives the text of its file."""
    spec, text = request.param
    write(POTENTIAL, text())
    return write(Path("spec.toml"), spec), text


def assert_same_chain(ours, theirs):
    ours, theirs = open_run(ours), open_run(theirs)
    assert ours.moves == theirs.moves and ours.read("accepted").any()
    for name in ours.columns:
        np.testing.assert_array_equal(ours.read(name), theirs.read(name), err_msg=name)
    np.testing.assert_array_equal(ours.last_configuration().positions, theirs.last_configuration().positions)


def test_a_run_is_extended_bit_for_bit_without_its_file(hmc, either):
    spec, text = either
    assert hmc("run", spec, "-o", "whole.h5").returncode == 0
    assert hmc("run", spec, "--set=run.moves=15").returncode == 0
    POTENTIAL.unlink()
    assert hmc("run", spec).returncode == 0
    assert_same_chain("spec.h5", "whole.h5")
    for command in ("analyze",), ("status",), ("profile", "--along=u"), ("export", "-o", "last.xyz"):
        assert hmc(*command, "spec.h5").returncode == 0
    with h5py.File("spec.h5") as file:
        (kept,) = set(file["files"].values())  # Three keys of the mixture name one file.
        assert kept[:].tobytes().decode() == text() and kept.id.get_storage_size() < kept.size / 1.5
    done = hmc("run", spec, "--overwrite")
    assert done.returncode == 2 and "potential: no such file" in done.stderr


@pytest.mark.slow
def test_a_killed_run_resumes_bit_for_bit_without_its_file(hmc, either, tmp_path):
    spec, _ = either
    with launched(tmp_path, spec, "--set=run.moves=1000000000", "--checkpoint-interval=0.1") as process:
        eventually(lambda: stored_moves("spec.h5") > 0)
        process.send_signal(signal.SIGKILL)
    length = f"--set=run.moves={stored_moves('spec.h5') + 50}"
    assert hmc("run", spec, length, "-o", "whole.h5").returncode == 0
    POTENTIAL.unlink()
    assert hmc("run", spec, length).returncode == 0
    assert_same_chain("spec.h5", "whole.h5")


def test_a_changed_file_is_refused_until_it_is_moved_away(hmc, either):
    spec, text = either
    hmc("run", spec, "--set=run.moves=15")
    before = Path("spec.h5").read_bytes()
    write(POTENTIAL, text(1.01))
    for command in ("run",), ("run", "--set=run.moves=15"), ("submit", "--dry-run"):
        done = hmc(*command, spec)
        assert done.returncode == 2 and "potential has changed since it began (system." in done.stderr
    POTENTIAL.write_bytes(gzip.compress(text().encode())[:-20])
    assert "cannot be read" in hmc("run", spec).stderr
    assert Path("spec.h5").read_bytes() == before
    POTENTIAL.rename("elsewhere")
    assert hmc("run", spec).returncode == 0


def test_only_the_text_counts_and_not_its_name_or_packing(hmc, metal):
    hmc("run", metal, "--set=run.moves=15")
    Path("moved.gz").write_bytes(gzip.compress(setfl().replace("\n", "\r\n").encode("utf-16")))
    write(Path("other"), setfl(1.01))
    POTENTIAL.unlink()
    assert "absent: no such file" in hmc("run", metal, "--set=system.file=absent").stderr
    assert hmc("run", metal, "--set=system.file=other").returncode == 2
    assert hmc("run", metal, "--set=system.file=moved.gz").returncode == 0
    assert open_run("spec.h5").moves == 40


def test_another_table_of_the_same_file_is_another_run(hmc):
    write(POTENTIAL, pair_tables())
    spec = write(Path("spec.toml"), MIXTURE)
    hmc("run", spec, "--set=run.moves=15")
    done = hmc("run", spec, "--set=system.pairs.A-B.table=potential:STRONG")
    assert done.returncode == 2 and "system.pairs.A-B.table" in done.stderr


def test_runs_pool_and_combine_by_the_content_of_their_files(hmc, either):
    spec, text = either
    write(Path("renamed"), text())
    renamed = write(Path("renamed.toml"), spec.read_text().replace('"potential', '"renamed'))
    hmc("run", spec, REPLICAS, "--task=0", "-o", "first")
    hmc("run", renamed, REPLICAS, "--task=1", "-o", "same")
    write(POTENTIAL, text(1.01))
    hmc("run", spec, REPLICAS, "--task=1", "-o", "edited")
    assert [len(hmc_cli.analyze("first", other).runs) for other in ("same", "edited")] == [1, 2]
    assert hmc("profile", "first", "same", "--along=u").returncode == 0
    assert "differ in the content of system." in hmc("profile", "first", "edited", "--along=u").stderr


def test_the_rest_of_a_sweep_takes_a_deleted_file_from_a_run_that_has_begun(hmc, metal):
    hmc("run", metal, REPLICAS, "--task=1", "-o", "whole")
    hmc("run", metal, REPLICAS, "--task=0", "--set=run.moves=15")
    POTENTIAL.unlink()
    assert hmc("run", metal, REPLICAS, "--jobs=1").returncode == 0
    assert open_run("spec/spec_r1.h5").moves == 40
    assert_same_chain("spec/spec_r2.h5", "whole/spec_r2.h5")


@pytest.mark.parametrize("edit", [lambda: write(POTENTIAL, setfl(1.01)), POTENTIAL.unlink])
def test_a_queued_job_runs_the_potential_that_was_submitted(hmc, metal, monkeypatch, edit):
    monkeypatch.setattr("hmc_cli.running.slurm.submit", lambda array, after: "41")
    hmc("run", metal, REPLICAS, "--task=1", "-o", "whole")
    assert "holds your potential" in hmc("submit", metal, REPLICAS).stderr
    (frozen,) = Path().glob("*.starts")
    edit()
    job = "run", metal, REPLICAS, f"--frozen-starts={frozen}"
    for moves in (15, 40):
        assert hmc(*job, "--task=1", f"--set=run.moves={moves}").returncode == 0
    assert_same_chain("spec/spec_r2.h5", "whole/spec_r2.h5")
    frozen.unlink()
    assert "submit again" in hmc(*job, "--task=0").stderr


def test_a_damaged_copy_is_not_resumed(hmc, metal):
    hmc("run", metal, "--set=run.moves=15")
    with h5py.File("spec.h5", "r+") as file:
        file["files/system.file"][-6] = ord("7")
    done = hmc("run", metal)
    assert done.returncode == 2 and "its copy of the potential has changed" in done.stderr


def test_the_limit_on_size_holds_after_unpacking(hmc, metal, monkeypatch):
    POTENTIAL.write_bytes(gzip.compress(setfl().encode()))
    assert hmc("check", metal).returncode == 0
    monkeypatch.setattr("hmc_cli.schema.limits.POTENTIAL_BYTES", len(setfl()) - 1)
    done = hmc("check", metal)
    assert done.returncode == 2 and "system.file: potential: larger than the limit" in done.stderr


def test_a_metal_is_shown_in_electronvolts_and_stored_in_kilojoules(hmc, metal):
    hmc("run", metal)
    for command in ("check", metal), ("energy", metal), ("analyze", "spec.h5"):
        shown = hmc(*command).stdout
        assert "kJ" not in shown and " nm" not in shown and ("eV" in shown or " A " in shown)
    (run,) = json.loads(hmc("analyze", "spec.h5", "--format=json").stdout)["runs"]
    assert run["observables"]["energy_per_particle"]["unit"] == "kJ/mol"

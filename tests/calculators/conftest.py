import pytest
import tomli_w

MODEL = '''
import os, signal, time
import numpy as np
from ase.calculators.calculator import CalculationFailed, Calculator

class Argon(Calculator):
    """Lennard-Jones, with its force shifted to zero at 5.5 A. A file beside it may order a fault."""

    implemented_properties = ["energy", "forces"]

    def __init__(self, home, epsilon=0.0103, noise=0.0):
        super().__init__()
        self.home, self.noise, self.rng = home, noise, np.random.default_rng()
        self.epsilon = epsilon * float(os.environ.get("STRENGTH", 1))

    def pair(self, r):
        s = (3.405 / r) ** 6
        return 4 * self.epsilon * (s * s - s), -24 * self.epsilon * (2 * s * s - s) / r

    def calculate(self, atoms=None, *_):
        super().calculate(atoms)
        with open(self.home + "/calls", "a") as log:
            print(os.getcwd(), self.directory, os.environ.get("OMP_NUM_THREADS"), file=log)
            number = log.tell() // len(f"{os.getcwd()} {self.directory} {os.environ.get('OMP_NUM_THREADS')} ")
        fault = ""
        if os.path.exists(self.home + "/fault"):
            with open(self.home + "/fault") as file:
                kind, first = file.read().split()
            fault = kind if number >= int(first) else ""
        if fault == "raise":
            raise RuntimeError("no convergence")
        if fault == "signalled":  # As a program that the signal ends too.
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(0.3)
        if fault == "signalled" or (fault == "unconverged" and number % 7 == 0):
            raise CalculationFailed("no convergence")
        if fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "hang":
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(1000)
        print("converged", flush=True)
        os.write(1, b"in Fortran\\n")
        fractions = atoms.get_scaled_positions()
        apart = ((fractions[:, None] - fractions + 0.5) % 1 - 0.5) @ atoms.cell.array
        r = np.linalg.norm(apart, axis=2) + 99 * np.eye(len(atoms))
        (u, slope), (u_c, slope_c) = self.pair(r), self.pair(5.5)
        energy = np.sum((u - u_c - slope_c * (r - 5.5)) * (r < 5.5)) / 2 + self.noise * self.rng.normal()
        forces = -np.sum(((slope - slope_c) * (r < 5.5) / r)[..., None] * apart, axis=1)
        self.results = {"energy": np.nan if fault == "nan" else energy, "forces": forces}
'''


@pytest.fixture
def argon(tmp_path):
    """Writes a spec of 40 atoms under a calculator of the user's own. Tables are merged into it."""
    (tmp_path / "model.py").write_text(MODEL)

    def write(name="argon", arguments=(), **tables):
        document = {
            "system": {
                "kind": "ase",
                "calculator": "model.py:Argon",
                "arguments": {"home": str(tmp_path), **dict(arguments)},
                "density": "1.25 g/cm^3",
                "species": {"Ar": {"count": 40}},
            },
            "ensemble": {"temperature": "130 K"},
            "trajectory": {"integrator": "auto"},
            "run": {"warmup": 200, "moves": 60, "seed": 3},
        }
        for key, table in tables.items():
            merged = document.get(key, {}) | table
            document[key] = {name: value for name, value in merged.items() if value is not None}
        (tmp_path / f"{name}.toml").write_text(tomli_w.dumps(document))
        return tmp_path / f"{name}.toml"

    return write


@pytest.fixture
def calls(tmp_path):
    """The calls that were begun since it was last asked, each as its folder, directory and threads."""

    def take():
        lines = (tmp_path / "calls").read_text().splitlines() if (tmp_path / "calls").exists() else []
        (tmp_path / "calls").unlink(missing_ok=True)
        return [line.split() for line in lines]

    return take

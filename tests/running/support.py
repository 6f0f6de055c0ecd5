import subprocess
import sys
import time
from contextlib import contextmanager

from hmc_cli.errors import InputError
from hmc_cli.storage.reader import open_run

OSCILLATOR = """
[system]
kind = "harmonic"
[ensemble]
temperature = 1.0
[momenta]
persistence = 0.7
[trajectory]
time_step = 1.2
steps = 2
[run]
warmup = 50
moves = 300
seed = 5
"""

ARGON = """
[system]
density = "1.3 g/cm^3"
cutoff = "0.7 nm"
[system.species.Ar]
count = 108
sigma = "0.3405 nm"
epsilon = "119.8 K"
mass = "39.948 g/mol"
[ensemble]
temperature = "120 K"
[momenta]
persistence = 0.5
[trajectory]
time_step = "30 fs"
steps = 4
[run]
warmup = 60
moves = 50
seed = 2
"""

# Moves slow enough that a run left going writes little.
ENDLESS = ("--set=run.moves=1000000000", "--set=trajectory.steps=2000")


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


@contextmanager
def launched(folder, *arguments, **options):
    command = [sys.executable, "-m", "hmc_cli", "run", *map(str, arguments)]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def eventually(condition):
    """The limit only keeps a broken test from hanging; it allows for compiling on a busy machine."""
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stored_moves(path):
    try:
        return open_run(path).moves
    except InputError:
        return 0

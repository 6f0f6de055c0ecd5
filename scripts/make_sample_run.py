"""Write tests/data/version-N.h5, the file that later releases must still open and resume.

Run it once for each new format version. A released sample is never written again.

    python -m scripts.make_sample_run
"""

from pathlib import Path
from unittest import mock

from hmc_cli import run
from hmc_cli.spec.loading import parse_spec
from hmc_cli.storage.layout import FORMAT_VERSION

SPEC = """
label = "Sample"
[system]
density = "1.3 g/cm^3"
cutoff = "0.55 nm"
[system.species.Ar]
count = 32
sigma = "0.3405 nm"
epsilon = "119.8 K"
mass = "39.948 g/mol"
[ensemble]
temperature = "120 K"
[momenta]
persistence = 0.5
[trajectory]
time_step = "30 fs"
steps = 5
[run]
warmup = 200
moves = 250
seed = 1
[output]
frames_every = 100
"""


def main() -> None:
    path = Path(__file__).resolve().parent.parent / "tests" / "data" / f"version-{FORMAT_VERSION}.h5"
    with mock.patch("socket.gethostname", return_value="example"):
        print(run(parse_spec(SPEC, Path("sample.toml")), path, threads=1, overwrite=True))


if __name__ == "__main__":
    main()

import os

from hmc_cli.running.cpus import SERIAL_BLAS

# Before NumPy and SciPy load. On a busy machine their spinning threads slow a banded solve many times over.
os.environ.update(SERIAL_BLAS)

"""Any function of a distance, as piecewise polynomials in r^2 that vector kernels look up.

`cubics.py` fits sixteen float32 pieces, which are fast and good enough for a guide. `splines.py` fits as many
float64 pieces as an exact energy needs. Both use NumPy alone, and `lookup.py` has the kernels that read them.
"""

from collections.abc import Callable

from hmc_cli.model.cell import Floats

Radial = Callable[[Floats], Floats]  # Of an array of distances, of any shape.

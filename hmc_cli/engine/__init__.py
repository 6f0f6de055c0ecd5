"""The sampler itself, compiled by numba and in reduced units."""

"""Run specs: loading, units, validation and sweeps."""

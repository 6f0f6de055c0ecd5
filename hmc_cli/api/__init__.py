"""What scripts call: `load_spec`, `run` and `analyze`."""

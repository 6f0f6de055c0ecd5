"""The speed and memory benchmark behind scripts/benchmark.py."""

"""Absolute free energies, and melting points from them."""

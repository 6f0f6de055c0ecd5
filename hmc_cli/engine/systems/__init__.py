"""A state's sites and bodies, and the sum of its terms."""

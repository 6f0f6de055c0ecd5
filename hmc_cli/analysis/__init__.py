"""Pure functions from recorded moves to estimates and checks."""

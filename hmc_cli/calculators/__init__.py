"""A user's ASE calculator: making it, calling it, and never losing a finished call."""

"""A spec and its start file become reduced parameters."""

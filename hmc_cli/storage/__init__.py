"""Run files and structure files."""

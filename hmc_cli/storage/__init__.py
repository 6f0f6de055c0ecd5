"""Our own run file."""

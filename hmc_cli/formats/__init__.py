"""Other programs' files: structures, logs and exports."""

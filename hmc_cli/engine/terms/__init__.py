"""One module or folder for each energy term."""

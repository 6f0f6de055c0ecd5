"""The paper's move, and the volume move."""

"""What a free energy is reckoned from: springs for a crystal, and soft spheres for a fluid."""

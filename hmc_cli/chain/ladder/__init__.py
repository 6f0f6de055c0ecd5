"""For a free energy: a second configuration, which climbs from a reference to the model and back."""

"""A chain on a fitted guide, nested in a move that a calculator accepts or rejects."""

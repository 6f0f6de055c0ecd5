"""A guide of pairs and triplets. It is linear in its coefficients, so it can be fitted to any energy."""

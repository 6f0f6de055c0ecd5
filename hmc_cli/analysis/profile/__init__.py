"""Free energies from biased runs."""

"""Long runs that measure whether averages, error bars and verdicts are right."""

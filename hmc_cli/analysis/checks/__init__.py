"""The checks behind the verdict: each is a function from a tally to a Check."""

"""The checks behind the verdict: each is a function from Statistics to a Check."""

"""One Markov chain: warm-up, tuning and production."""

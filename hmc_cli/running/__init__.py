"""Jobs: the plan, the pool, signals, CPUs, Slurm, and driving one chain into one file."""

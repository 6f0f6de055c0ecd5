"""From a spec to a finished file: warm-up, checkpoints, process pools and Slurm."""

"""Finding out what a method does. This package may look, count and end a run, and nothing else."""

"""Workers under SLURM: in jobs that the controller submits, or in its own allocation."""

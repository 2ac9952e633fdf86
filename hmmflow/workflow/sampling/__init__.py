"""From requests to measurements: tasks, their batches, and the sampler."""

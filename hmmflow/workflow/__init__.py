"""The controller that joins MD, the stress law and the flow: sample, train, solve, resume."""

"""What to sample next: pure functions of the measurements so far."""

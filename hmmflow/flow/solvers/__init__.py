"""Newton's method for steady states, and two time steppers."""

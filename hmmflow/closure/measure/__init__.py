"""From series of block averages to means with errors, the Green-Kubo integral, and checks."""

"""The discrete equations: a file for each balance, and `system` to put them together."""

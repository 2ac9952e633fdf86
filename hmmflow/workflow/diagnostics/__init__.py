"""Functions from a finished run to what its user should know, each with its advice."""

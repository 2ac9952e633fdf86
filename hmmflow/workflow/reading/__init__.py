"""Stored runs, as the commands that compute nothing see them."""

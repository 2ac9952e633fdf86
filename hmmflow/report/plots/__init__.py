"""Figures of a stored run, drawn with matplotlib."""

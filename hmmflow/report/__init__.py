"""Plots, pages and exports of a stored run. Nothing here computes or changes a result."""

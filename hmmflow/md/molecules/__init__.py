"""Molecular models for the built-in engine: their force field, their layout and their start."""

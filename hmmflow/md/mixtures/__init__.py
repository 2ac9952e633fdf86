"""Mixtures of spheres and chains for the built-in engine: their forces, their start and steps."""

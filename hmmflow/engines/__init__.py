"""Adapters that make outside simulators an `Engine`, and what wraps any engine."""

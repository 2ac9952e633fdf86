"""Adapters that make outside simulators an `Engine`."""

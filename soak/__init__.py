"""Solves seeded random networks, and has an independent referee judge each result."""

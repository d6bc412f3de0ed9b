"""PyPSA's attributes and ours: which there are, and how they are read and checked."""

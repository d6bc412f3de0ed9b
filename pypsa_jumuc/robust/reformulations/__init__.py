"""Forms of the same problem that solve faster."""

"""Access to the solvers, and the clock."""

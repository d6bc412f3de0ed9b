"""What the user gets back: stored results, checks, simulation, figures and the report."""

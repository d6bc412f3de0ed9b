"""The runs that join inputs, model, algorithm and results."""

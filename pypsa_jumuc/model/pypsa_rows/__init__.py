"""PyPSA's part of the model: built by PyPSA itself, or written directly, row for row the same."""

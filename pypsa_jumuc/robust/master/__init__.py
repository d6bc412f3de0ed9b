"""The master problem: its scenarios and rows, and the steps that solve it."""

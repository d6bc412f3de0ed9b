"""The master problem: a relaxation, and the steps that advance it."""

"""The list of jobs that a network keeps: what a job is, where it is stored, and how it changes."""

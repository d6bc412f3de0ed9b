"""Two-stage robust optimisation on matrices. Nothing here imports PyPSA."""

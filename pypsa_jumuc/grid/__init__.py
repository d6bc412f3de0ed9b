"""The grid as a graph and as a linear circuit. Nothing here imports PyPSA."""

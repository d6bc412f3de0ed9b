"""From a network to a two-stage problem: PyPSA's model plus our rules and slacks."""

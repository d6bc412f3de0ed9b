"""Linear and mixed-integer programs: solvers, cuts, decomposition and heuristics."""

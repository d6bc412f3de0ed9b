def solver_fault(a,b): return None

"""Affine decision rules (Ben-Tal, Goryashko, Guslitzer and Nemirovski, 2004).

Such a rule gives the dispatch as an affine function of the forecast errors. If it is feasible in
every scenario, its highest cost is a proven bound on the schedule's worst case.
"""

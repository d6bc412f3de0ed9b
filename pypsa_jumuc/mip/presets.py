"""HiGHS's options for the kinds of solve that the master makes."""

from pypsa_jumuc.mip.highs import rejects_option

# A status has coefficients of hundreds of MW, and scaling by the largest entry suits that best.
MASTER_RELAXATION = {"simplex_scale_strategy": 4}
# Node limits, not time limits, so that a second run takes the same path.
QUICK = {
    "mip_max_nodes": 20,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
    # The master brings its own cuts. A large pool of further ones makes each node twice as slow.
    "mip_pool_soft_limit": 1,
    "mip_lp_age_limit": 3,
    "threads": 1,
}
if not rejects_option("mip_find_analytic_centre", False):  # HiGHS 1.16.0 lacks it.
    QUICK["mip_find_analytic_centre"] = False
# From a good start, the time is better spent on nodes than on heuristics and strong branching.
FROM_A_START = {
    **{name: value for name, value in QUICK.items() if name != "mip_max_nodes"},
    "mip_heuristic_effort": 0.05,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_pscost_minreliable": 4,
    "mip_allow_cut_separation_at_nodes": False,
}

"""Rules that give a dispatch for every scenario. One that is feasible is a proof."""

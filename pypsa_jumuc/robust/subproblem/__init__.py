"""The worst case of one schedule: a scenario from below, a proof from above."""

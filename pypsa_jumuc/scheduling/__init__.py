"""Choosing a calendar of outages against a cost that is given, without any dispatch."""

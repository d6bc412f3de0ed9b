"""The risk of lost load from forced outages."""

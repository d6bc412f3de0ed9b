"""The risk of lost load from forced outages, and the rule that caps it."""

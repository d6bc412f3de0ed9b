"""A long horizon by decomposition: a calendar above, and pieces of about a week below."""

"""Works on a plan that exists: solves a part of it again, and prices other calendars."""

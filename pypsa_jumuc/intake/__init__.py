"""Reads a study from what the user gave, under all rules, and says what is doubtful."""

"""The grid as a generator of rows: line limits, with every branch in and with one lost."""

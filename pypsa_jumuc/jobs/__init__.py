"""From the rows of the job table to what one horizon has to do.

`earlier_outages` reads what is done, `standing` settles where each row stands at the start,
`restrictions` turns its rules into allowed starts, and `placing` makes the `Job`s.
"""

from pypsa_jumuc.jobs.job import Job, Restriction, Starts, outages

__all__ = ["Job", "Restriction", "Starts", "outages"]

"""Plans a long horizon in subhorizons of about a week, which the manual calls pieces.

The lower bound comes from Benders decomposition (Benders, 1962), with the calendar in the master.
The upper bound comes from proven plans of the pieces, which share their boundary conditions.
"""

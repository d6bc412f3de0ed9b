"""How a command ends."""

DONE, NO_SCHEDULE, BAD_INPUT, NOT_PROVEN, INTERRUPTED = 0, 1, 2, 3, 130
EXIT_CODES = """exit codes:
  0    done; any bound is proven to the gap asked for
  1    no schedule was found, or the solver failed
  2    bad input; nothing was written
  3    a usable result, but not proven to the gap asked for
  130  interrupted; the best schedule so far was saved, if there was one"""

"""One file for each step. Each gives a result from a run, and changes nothing in it."""

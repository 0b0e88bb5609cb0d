"""Whole jobs: run particles, train a scorer, repeat the paper, rewire any graph."""

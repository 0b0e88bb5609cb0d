"""MRC, STAR and cryoSPARC files."""

"""Finding poses: starts, search, refinement, trust and the verdict."""

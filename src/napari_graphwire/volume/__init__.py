"""Poses, reconstruction, refinement and FSC."""

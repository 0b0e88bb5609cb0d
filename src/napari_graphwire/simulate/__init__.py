"""Phantoms, simulated particles and toy manifolds."""

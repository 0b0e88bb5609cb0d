"""Continuous motion of the molecule."""

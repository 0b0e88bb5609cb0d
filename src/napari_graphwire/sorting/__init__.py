"""Sorting particles: 2D classes."""

"""What everything else is built on: particles, geometry, symmetry, progress and errors."""

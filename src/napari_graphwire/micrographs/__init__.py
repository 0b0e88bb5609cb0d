"""From micrographs to particles: the CTF fit, picking and extraction."""

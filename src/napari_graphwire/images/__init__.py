"""CTF, noise, Fourier slices and the steerable basis."""

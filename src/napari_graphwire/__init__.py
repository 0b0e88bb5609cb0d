"""From noisy cryo-EM particles to a first map, by rewiring their neighbour graph."""

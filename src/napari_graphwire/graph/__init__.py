"""The graph type, neighbours, diffusion, walks, rewiring and graph filters."""

"""Questions about a compiled model: equilibria, R0, bifurcations, cycles, sweeps and fits."""

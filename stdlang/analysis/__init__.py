"""Questions about a model's long-term behaviour: R0, equilibria, bifurcations and cycles."""

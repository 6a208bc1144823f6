"""The start at equilibrium: the state on which a run from the declared initial values settles."""

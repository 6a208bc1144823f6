"""The values of some parameters at which an equilibrium has stated figures."""

"""Pseudo-arclength continuation of the solutions of F(u) = 0."""

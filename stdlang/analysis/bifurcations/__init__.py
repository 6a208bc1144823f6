"""Branches of equilibria, their bifurcation points, and cycles."""

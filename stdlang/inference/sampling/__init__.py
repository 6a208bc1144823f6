"""Draws from a posterior: its density, the proposals, the chains and their diagnostics."""

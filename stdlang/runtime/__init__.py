"""Run a compiled model: parameters in, trajectories out."""

"""The behaviour of a model over a box of two parameters: its bifurcation curves, and the regions between them."""

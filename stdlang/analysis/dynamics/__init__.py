"""A model as a dynamical system: its Jacobian, eigenvalues, conservation laws and disease-free state."""

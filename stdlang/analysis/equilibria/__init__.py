"""Find the equilibria and classify them."""

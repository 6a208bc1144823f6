"""Text → a tree with source spans."""

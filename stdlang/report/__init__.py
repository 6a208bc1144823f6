"""One web page about a model."""

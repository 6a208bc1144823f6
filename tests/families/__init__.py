"""Random models with exact answers, for the tests and for benchmarks/random_models.py."""

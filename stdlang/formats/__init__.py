"""Files that leave the product, and parameter files and SBML that enter it."""

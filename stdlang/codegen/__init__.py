"""Loop nests → Python source for numba, through jinja2."""

import os
from pathlib import Path

from hypothesis import settings

os.environ.setdefault("STDLANG_CACHE", str(Path(__file__).parent.parent / ".pytest_cache" / "kernels"))
os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

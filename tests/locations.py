import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("GENPROF_SHARED", ROOT.parent / "shared"))

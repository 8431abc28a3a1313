"""`make bench` runs every part, which takes about an hour; `make bench PARTS="hits misses"` runs some."""

import os
import subprocess
import sys

_MODULES = (
    *("hits", "misses", "working_set", "players", "objects", "workers", "soak", "conformance"),
    *("peers", "linkshare", "transrating", "planning", "simulation", "savings"),
)
PARTS = {name: ["-m", f"bench.{name}"] for name in _MODULES} | {
    "savings_by_taste": ["-m", "bench.savings", "--tastes", "differ"],
    "kills": ["-m", "pytest", "-q", "tests/faults/test_kills.py"],
}

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"no part is named {min(unknown)}; choose from {' '.join(PARTS)}")
failed = []
for name in sys.argv[1:] or PARTS:
    print(f"\n## {name}\n", flush=True)
    if subprocess.run([sys.executable, *PARTS[name]], env=os.environ | {"KILLS": "100"}).returncode:
        failed.append(name)
sys.exit(f"failed: {' '.join(failed)}" if failed else 0)

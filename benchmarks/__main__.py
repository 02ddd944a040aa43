"""Run all the benchmarks, or those named: python -m benchmarks [NAME ...]"""

import sys
from importlib import import_module

NAMES = (
    "simpy_engine",
    "fast_engine",
    "any_protocol",
    "vectors",
    "compression",
    "coding",
    "harsh_networks",
    "viewing",
    "playing",
    "scale",
    "verifying",
    "auditing",
    "loading",
)

missed = 0
for name in sys.argv[1:] or NAMES:
    print(f"\n{name}")
    for finding in import_module(f"benchmarks.{name}").measure():
        print(" ", finding, flush=True)
        missed += not finding.is_met
sys.exit(1 if missed else 0)

"""Copies a C node's files to the folder that is given, or to this one. It replaces none."""

import argparse
import shutil
import sys
from pathlib import Path

parser = argparse.ArgumentParser(prog="python -m scenarios.c_node", description=__doc__)
parser.add_argument("folder", nargs="?", type=Path, default=Path())
parser.add_argument("--flood", action="store_true", help="copy flood in place of consensus")
arguments = parser.parse_args()
folder, origin = arguments.folder, Path(__file__).parent
if arguments.flood:
    origin /= "flood"
sources = sorted(origin.glob("*.[ch]"))
if taken := [source.name for source in sources if (folder / source.name).exists()]:
    sys.exit(f"{folder} already holds {', '.join(taken)}; name another folder")
folder.mkdir(parents=True, exist_ok=True)
for source in sources:
    print(f"Wrote {shutil.copy(source, folder)}")

"""Checks that `agents` and `channels`, which are common names, are the ones simnet came with."""

from importlib.util import find_spec
from pathlib import Path

_MARK = b'"""Part of simnet:'


def refuse_shadowed_packages() -> None:
    for name in ("agents", "channels"):
        spec = find_spec(name)
        if spec is None or spec.origin is None:
            raise ImportError(f"simnet's package {name!r} is missing; install simnet again")
        found = Path(spec.origin)
        if not (found.is_file() and found.read_bytes().startswith(_MARK)):
            raise ImportError(
                f"{found} is in the way of simnet's own package {name!r}. If it is yours, rename "
                "it; if it came with another library, give simnet an environment of its own."
            )

"""Which simnet this is, and whether its packages are the ones that it came with."""

import hashlib
import platform
from functools import cache
from importlib.util import find_spec
from pathlib import Path

__version__ = "0.3.0"

OUR_PACKAGES = ("agents", "channels", "simnet")
#: How the `__init__.py` of our `agents` and `channels` begins.
_MARK = b'"""Part of simnet:'


@cache
def identity() -> str:
    """The version and a hash of the code, because two commits can share a version."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    paths = (path for name in OUR_PACKAGES for path in root.glob(f"{name}/**/*.py"))
    for path in sorted(paths, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (code {digest.hexdigest()[:8]})"


def versions() -> dict[str, str]:
    """The versions of Python, NumPy and simnet. A change in any may alter a run's last bits."""
    import numpy as np

    return {"python": platform.python_version(), "numpy": np.__version__, "simnet": identity()}


def refuse_shadowed_packages() -> None:
    """`agents` and `channels` are common names, so another file may be found in their place."""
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

"""`verify` on a million frames, beside the run that logged them and a tenth as many."""

import tempfile

from benchmarks.measuring import Finding, in_new_process


def measure():
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for rounds in (5_556, 55_556):  # on 18 links
            logging, _ = in_new_process(
                f"simnet.run('paper', rounds={rounds}, log=True, out={folder!r}, overwrite=True)"
            )
            found.append(in_new_process(f"assert simnet.verify({folder!r})"))
    (_, small_memory), (seconds, memory) = found
    detail = f"{seconds / logging:.1f}× the logged run"
    yield Finding("a million frames", seconds, " s", detail, at_most=15)
    yield Finding(
        "peak memory, 10× the log", memory / small_memory, "×", f"{memory:.0f} MB", at_most=1.15
    )

"""Run any script with ``python -m benchmarks.NAME``.

``timing/`` has speed and memory beside the peers, and ``evidence/`` the studies behind the manual.
"""

from pathlib import Path

__path__ += [str(Path(__file__).with_name(folder)) for folder in ("timing", "evidence")]

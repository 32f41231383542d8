"""Run the speed benchmarks, or those named, each in a process of its own."""

import os
import sys
from pathlib import Path

SPEED = sorted(path.stem for path in Path(__file__).with_name("timing").glob("*.py"))

failed = []
for name in sys.argv[1:] or SPEED:
    print(f"\n## {name}\n", flush=True)
    command = [sys.executable, "-m", f"benchmarks.{name}"]
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ), 0)
    unit = 1 if sys.platform == "darwin" else 1024
    print(f"Peak memory of its largest process: {usage.ru_maxrss * unit / 1e9:.2f} GB.")
    failed += [name] if status else []
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)

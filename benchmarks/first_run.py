"""How much longer the demo takes the first time, when no search is compiled yet."""

import os
import subprocess
import sys
import tempfile
import time

from mmcfs_daemon.planning.auto.compiled import fill_cache as compile_auto
from mmcfs_daemon.planning.ecmp.compiled import fill_cache as compile_ecmp


def demo_seconds(**environment):
    start = time.perf_counter()
    command = [sys.executable, "-m", "mmcfs_daemon", "demo"]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    compile_auto()
    compile_ecmp()
    later = min(demo_seconds() for _ in range(3))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as empty_cache:
        first = demo_seconds(NUMBA_CACHE_DIR=empty_cache)
    print(f"The first demo takes {first:.1f} s, and a later one {later:.1f} s: {first / later:.1f} times")


if __name__ == "__main__":
    main()

"""Runs one piece of work in a fresh process, for a cold start, a time limit and its peak memory."""

import importlib
import json
import os
import re
import resource
import subprocess
import sys
from pathlib import Path


def run(module, function, *arguments, limit=600):
    """The dictionary that the function returns, with `peak_mib`; None past `limit` seconds."""
    command = [sys.executable, "-m", "benchmarks.child", module, function, json.dumps(arguments)]
    root, environment = Path(__file__).parent.parent, os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            command, cwd=root, env=environment, stdout=subprocess.PIPE, timeout=limit, check=True
        )
    except subprocess.TimeoutExpired:
        return None
    return json.loads(done.stdout.splitlines()[-1])


def peak_mib():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss is inherited from the parent
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    work = getattr(importlib.import_module(f"benchmarks.{sys.argv[1]}"), sys.argv[2])
    print(json.dumps(work(*json.loads(sys.argv[3])) | {"peak_mib": peak_mib()}))

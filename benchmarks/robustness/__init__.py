"""Generated problems with known optima, solved from many starts and in many units.

Run `python -m benchmarks.robustness --help`.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

"""The time that auto takes on 1,000 synthetic defaults, against that of an earlier checkout.

    python benchmarks/auto.py EARLIER_CHECKOUT

Both run on one thread, which is the earlier one's quickest. The exit status is 1 unless today's takes under
half of the earlier one's CPU seconds.
"""

import os
import subprocess
import sys
from pathlib import Path

LIMIT = 0.5
HERE = Path(__file__).resolve().parent
FIT = """
import numpy as np
from estimators import synthetic_defaults, timed
from lgd_models.development.selection import Auto

auto, seconds = timed(Auto().fit, *synthetic_defaults(1_000, seed=0))
book, realised = synthetic_defaults(20_000, seed=1)
print(seconds, np.sqrt(np.mean((auto.predict(book) - realised) ** 2)), auto.selection_.name)
"""


def cpu_seconds(title, checkout):
    settings = {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output(
        [sys.executable, "-c", FIT], cwd=HERE, env=os.environ | settings, text=True
    )
    seconds, rmse, chosen = printed.split()
    print(
        f"{title}: {float(seconds):.1f} s. It chose {chosen}, with an RMSE of {float(rmse):.4f} on new cases."
    )
    return float(seconds)


if __name__ == "__main__":
    ratio = cpu_seconds("Today", HERE.parent) / cpu_seconds("Earlier", Path(sys.argv[1]).resolve())
    print(f"Today's takes {ratio:.0%} of the earlier one's time.")
    sys.exit(ratio >= LIMIT)

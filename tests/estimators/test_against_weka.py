import subprocess
import sys
from pathlib import Path

import pytest

BENCHMARK = Path(__file__).parents[2] / "benchmarks" / "model_tree.py"


@pytest.mark.system
def test_the_model_tree_is_at_most_five_percent_worse_than_m5p_on_the_same_folds():
    if not Path("/usr/share/java/weka.jar").exists():
        pytest.skip("install Debian's weka package")
    printed = subprocess.run(
        [sys.executable, BENCHMARK, "--repeats", "3"], capture_output=True, text=True
    ).stdout
    assert float(printed.rpartition("ratio")[2]) <= 1.05

import re
import subprocess
import sys

import matplotlib.image


def test_the_demonstration_prints_the_truth_and_saves_a_figure(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "pymc_cooccur"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "truth" in done.stdout
    assert int(re.search(r"(\d+) of 33 true values", done.stdout)[1]) >= 28
    assert not re.search("(User|Convergence|Runtime|Deprecation)Warning", done.stderr)
    assert matplotlib.image.imread(tmp_path / "pymc_cooccur_demo.png").std() > 0

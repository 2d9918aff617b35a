"""The script in docs/tutorials/nightly.md, run as cron would run it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from grids import ROOT

STUDY = """case:
  v_ln_v: 230
  sources: {grid: {node: n, z_sc_ohm: 0.05, harmonics: [{order: 5, percent: %g}]}}
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
def test_it_is_quiet_until_a_limit_breaks_or_results_move(tmp_path):
    page = (ROOT / "docs/tutorials/nightly.md").read_text("utf-8")
    (tmp_path / "nightly.sh").write_text(re.search(r"#!/bin/sh.*?(?=```)", page, re.DOTALL)[0])
    (tmp_path / "date").write_text("#!/bin/sh\necho $NIGHT\n")
    (tmp_path / "date").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])

    def night(date, fifth):
        (tmp_path / "nightly.yaml").write_text(STUDY % fifth)
        env = os.environ | {"PATH": path, "NIGHT": date, "HOME": str(tmp_path)}
        command = ["sh", tmp_path / "nightly.sh"]
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=300)
        return done.returncode, done.stdout + done.stderr

    assert night("2026-01-05", 5) == (0, "")
    code, mail = night("2026-01-06", 7)
    assert code == 4
    assert mail.startswith("Not compliant with EN 50160")
    assert "Changed: thd past the tolerance" in mail
    assert (tmp_path / "runs/latest").resolve().name == "2026-01-06.zarr"

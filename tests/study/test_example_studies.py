import numpy as np
import pytest
from study_helpers import CONFIGS, hpf

import hpfkernel
import sweep

STUDIES = [path.name for path in sorted(CONFIGS.glob("*.yaml")) if "\naxes:" in path.read_text()]


@pytest.mark.parametrize("name", STUDIES)
def test_the_first_and_last_case_of_each_example_converge(name):
    study = sweep.load_study(CONFIGS / name)
    values = study.values_at(np.unravel_index([0, study.size - 1], study.shape))
    batch = hpfkernel.BatchSolver(study.case).solve(values, h_max=study.h_max)
    assert list(batch.reason) == ["", ""]


def test_examples_are_written_and_edits_are_kept(tmp_path):
    folder = tmp_path / "new" / "examples"
    assert hpf("examples", folder).exit_code == 0
    assert sweep.load_study(folder / "nightly.yaml").size == 24 * 3 * 2
    assert hpf("examples", folder).exit_code == 0

    (folder / "gains.yaml").write_text("mine")
    (folder / "cigre_lv.yaml").unlink()
    refused = hpf("examples", folder)
    assert (refused.exit_code, (folder / "gains.yaml").read_text()) == (2, "mine")
    assert "gains.yaml: differs" in refused.stderr
    assert not (folder / "cigre_lv.yaml").exists()

    assert hpf("examples", folder, "--overwrite").exit_code == 0
    original = (CONFIGS / "gains.yaml").read_bytes()
    assert (folder / "gains.yaml").read_bytes() == original.replace(b"../docs/", b"")
    assert hpf("examples", folder / "gains.yaml").exit_code == 2

"""Run the examples of the README and the docs, page by page, in a scratch folder.

A `python` block runs; each `hpf` line of an `sh` block runs, and may end in `# exits N`; a `yaml`
block that starts with `# name.yaml`, or a block fenced as `csv name.csv`, becomes that file.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from grids import CONFIGS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def script_of(page):
    """The page as one Python program, so that its blocks share their variables."""
    steps = []
    for language, name, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if titled := language == "yaml" and re.match(r"# (\S+\.yaml)\n", body):
            name = titled[1]
        if name:
            steps.append(f"__import__('pathlib').Path({name!r}).write_text({body!r}, 'utf-8')")
        elif language == "python":
            steps.append(body)
        elif language == "sh":
            for line in re.findall(r"^hpf .*", body.replace("\\\n", " "), re.MULTILINE):
                code = int(found[1]) if (found := re.search(r"# exits (\d+)", line)) else 0
                call = f"__import__('subprocess').call({line!r}, shell=True)"
                steps.append(f"assert {call} == {code}, {line!r}")
    return "\n".join(steps)


@pytest.mark.parametrize("page", [p for p in PAGES if script_of(p)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    shutil.copytree(CONFIGS, tmp_path / "configs")
    (tmp_path / "examples.py").write_text(script_of(page), encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "examples.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors_of(target), (name, anchor)

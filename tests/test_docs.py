"""Run the examples of the README and the docs, page by page, in a scratch folder.

A `python` block runs; each `hpf` line of an `sh` block runs, and may end in `# exits N`; a `yaml`
block that starts with `# name.yaml`, or any block with `title="name.csv"`, becomes that file. Each
line of a block with `title="output"` must be one that the page prints, but for its spacing;
`...` there stands for anything.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from grids import CONFIGS, ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(\S+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def script_of(page):
    """The page as one Python program, so that its blocks share their variables."""
    steps = []
    for language, name, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if titled := language == "yaml" and re.match(r"# (\S+\.yaml)\n", body):
            name = titled[1]
        if name and name != "output":
            steps.append(f"__import__('pathlib').Path({name!r}).write_text({body!r}, 'utf-8')")
        elif language == "python":
            steps.append(body)
        elif language == "sh":
            for line in re.findall(r"^hpf .*", body.replace("\\\n", " "), re.MULTILINE):
                code = int(found[1]) if (found := re.search(r"# exits (\d+)", line)) else 0
                call = f"__import__('subprocess').call({line!r}, shell=True)"
                steps.append(f"assert {call} == {code}, {line!r}")
    return "\n".join(steps)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.parent == ROOT else pytest.mark.slow)
        for page in PAGES
        if script_of(page)
    ],
)
def test_the_examples_run(page, tmp_path):
    if page.parent.name != "tutorials":  # those start in an empty folder
        shutil.copytree(CONFIGS, tmp_path / "configs")
    (tmp_path / "examples.py").write_text(script_of(page), encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "examples.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "Agg", "PYTHONUNBUFFERED": "1"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    printed = done.stdout + done.stderr
    (tmp_path / "printed.txt").write_text(printed, encoding="utf-8")
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    quoted = "".join(body for _, name, body in blocks if name == "output")
    missing = [
        line
        for line in tidy(quoted).splitlines()
        if not re.search(f"(?m)^{'.*'.join(map(re.escape, line.split('...')))}$", tidy(printed))
    ]
    assert not missing, printed


def tidy(text):
    return "\n".join(" ".join(line.split()) for line in text.splitlines() if line.strip())


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        if target.name != "api.md":  # its headings are generated, and the build checks them
            assert not anchor or anchor in anchors_of(target), (name, anchor)

"""An MkDocs hook: run each notebook, and publish it as a page with its outputs.

The notebooks are kept without outputs, so this is also their test. A cell that raises stops the
build, and one that warns fails a strict build, as does a notebook that draws nothing.
"""

import base64
import logging
import re
import shutil
import tempfile
from functools import cache
from pathlib import Path, PurePosixPath

import nbformat
from mkdocs.structure.files import File
from nbclient import NotebookClient

CONFIGS = Path(__file__).parents[1] / "configs"
log = logging.getLogger("mkdocs.hooks.notebooks")


@cache  # `mkdocs serve` runs a notebook again only once it has changed
def executed(text):
    notebook = nbformat.reads(text, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(CONFIGS, Path(folder) / "configs")
        NotebookClient(notebook, timeout=300).execute(cwd=folder)
    return notebook


def page_of(notebook, name):
    """The notebook as Markdown, and its pictures by file name."""
    parts, pictures = [], {}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source)
            continue
        parts.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            data = output.get("data", {})
            if "image/png" in data:
                picture = f"{name.stem}_{len(pictures)}.png"
                pictures[picture] = base64.b64decode(data["image/png"])
                parts.append(f"![The plot of the code above]({picture})")
            elif "<table" in data.get("text/html", "") and "xr-wrap" not in data["text/html"]:
                # xarray's own HTML clashes with the theme, so it is shown as text.
                parts.append(f'<div class="output">{data["text/html"]}</div>')
            elif text := output.get("text") or data.get("text/plain"):
                if "Warning" in text:
                    log.warning("%s warns: %s", name, text)
                if output.get("name") != "stderr":  # which holds a run's progress
                    parts.append(f'```text title="output"\n{text.rstrip()}\n```')
    if not pictures:
        log.warning("%s draws nothing", name)
    # The query keeps this link from being turned to the page, below.
    return "\n\n".join([*parts, f"[Download this notebook]({name.name}?download)"]), pictures


def on_files(files, config):
    for file in [file for file in files if file.src_uri.endswith(".ipynb")]:
        name = PurePosixPath(file.src_uri)
        page, pictures = page_of(executed(file.content_string), name)
        files.append(File.generated(config, str(name.with_suffix(".md")), content=page))
        for picture, content in pictures.items():
            files.append(File.generated(config, str(name.with_name(picture)), content=content))
    return files


def on_page_markdown(markdown, **_):
    """A link to a notebook, which works in the repository, leads to its page in the site."""
    return markdown.replace(".ipynb)", ".md)")


def on_post_page(output, page, **_):
    """The site must work without a network."""
    for address in re.findall(r'(?:\bsrc|<link[^>]*href)="((?:https?:)?//[^"]*)', output):
        log.warning("%s loads %s", page.file.src_uri, address)

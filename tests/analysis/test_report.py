"""The report as a file, and as a real browser shows it."""

import html
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread
from sites import site, solved

import hpfkernel
import sweep
from sweep.cli import main

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def report(*arguments):
    return CliRunner().invoke(main, ["report", *map(str, arguments)], catch_exceptions=False)


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.partition("<body>")[2])).split())


@pytest.fixture(scope="module")
def page(mixed_store, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "new folder" / "page.html"
    assert report(mixed_store, "-o", path).exit_code == 0
    return path


@pytest.mark.slow
def test_the_page_opens_with_the_verdict_and_tells_every_failure(page):
    source = page.read_text()
    text = text_of(source)
    assert text.startswith("Not compliant with EN 50160:2010: of 24 cases, 8 compliant, 4 breach")
    sections = re.findall(r'<\w+ id="(\w+)"', source)
    assert " ".join(sections) == "verdict studied worst causes plots failures limits provenance"
    assert "Stability: unstable" in text
    assert "Incomplete: h_max is as low as 11" in text
    unsolved = source.partition("Unsolved<")[2].partition("</table>")[0]
    assert sum(map(int, re.findall(r'"number">(\d+)</td><td>\w', unsolved))) == 6
    assert re.search(r"Unstable: 6,.* gain=20", text)
    assert "followers.pq15.p_kw" in text
    assert "Not drawn" not in text


def test_the_page_needs_nothing_else_and_names_stay_text(page):
    source = page.read_text()
    assert "<img src=x> $a_$ [red]" in text_of(source)
    assert "<img src=x>" not in source
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', source))
    assert not re.search(r"<script|url\(|@import", source)


def browse(page, folder, output):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1280,7000"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={folder}/profile", output, page.as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="needs chromium")
def test_a_browser_shows_the_verdict_on_top_and_the_plots(page, tmp_path):
    browse(page, tmp_path, f"--screenshot={tmp_path}/page.png")
    pixels = np.round(255 * imread(tmp_path / "page.png")[..., :3])

    def count(rows, colour):
        return (abs(rows - list(bytes.fromhex(colour))).max(axis=-1) <= 2).sum()

    assert count(pixels[:150], "fdeee3") > 50_000  # the banner of a failed check
    assert count(pixels, "fde725") > 1000  # the top of the map's colours


@pytest.mark.slow
def test_a_lean_compliant_store_with_changes_since_another(lean, tmp_path):
    earlier = lean.assign(thd=lean["thd"] * 0.9)
    assert lean.hpf.report(tmp_path / "page.html", "ieee519", since=earlier)
    text = text_of((tmp_path / "page.html").read_text())
    assert text.startswith("Compliant with IEEE 519-2022 as far as checked: all 24 cases")
    assert "from the stored orders alone" in text
    assert re.search("Changes since .* thd .* Provenance", text)
    assert "Not drawn" not in text


@pytest.mark.slow
def test_a_single_case_and_a_sweep_without_a_solved_case(mild, mixed, tmp_path):
    path = tmp_path / "page.html"
    sweep.to_dataset(hpfkernel.solve(mild)).hpf.report(path)
    assert "of 1 case, 1 breaching" in text_of(path.read_text())
    assert not mixed.sel(pv=-2000).hpf.report(path)
    assert text_of(path.read_text()).startswith("Not shown to comply")


def test_bad_input_writes_nothing(mixed_store, tmp_path):
    (tmp_path / "study.yaml").write_text("mine")
    assert report(mixed_store, "-o", tmp_path / "study.yaml").exit_code == 2
    assert report(mixed_store, "-o", tmp_path / "a.html", "--limits", "none").exit_code == 2
    assert report(mixed_store, "-o", tmp_path / "a.html", "--since", tmp_path / "no").exit_code == 2
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("study.yaml", "mine")]


@pytest.fixture(scope="module")
def customers_page(tmp_path_factory):
    """Two units inject 40 A and 8 A of order 5, in phase: 12 % of 400 A, against 7 %."""
    units = {"drive": 5, "drive<b>2</b>": 1}
    nortons = {name: {"node": "pcc", "type": "drive", "scale": n} for name, n in units.items()}
    path = tmp_path_factory.mktemp("customer") / "page.html"
    solved(site({5: 8}, nortons=nortons)).hpf.report(path, "ieee519")
    return path


def test_a_connection_study_says_what_breaks_and_who_contributes(customers_page):
    text = text_of(customers_page.read_text())
    for part in (
        "Voltage: within limits Nearest: voltage of order 5 at 2.40 % against 5 %",
        "Current: 2 limits exceeded Worst: current of order 5 at 12.00 % against 7 % (customer",
        "Stability: not checked",
        "grid pcc short-circuit impedance 0.023 ohm, R/X 0",
        "a short-circuit ratio of 25",
        "cancels): drive 83 %, drive<b>2</b> 17 %.",
        "drive 2.00 % -83 % yes drive<b>2</b> 10.00 % -17 % no",
        "The current at customer, under its limits",
        "The impedance at pcc. It has no parallel resonance",
        "total demand distortion 8 % current of orders 2, 4, 6, 11 to 16 3.5 %",
    ):
        assert part in text
    assert "<b>" not in customers_page.read_text()


@pytest.mark.skipif(not (CHROMIUM and shutil.which("pdftotext")), reason="needs chromium, poppler")
def test_the_page_prints_whole(customers_page, tmp_path):
    browse(customers_page, tmp_path, f"--print-to-pdf={tmp_path}/page.pdf")
    command = ["pdftotext", "-layout", tmp_path / "page.pdf", "-"]
    pages = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split("\f")
    assert re.search(r"Not compliant.*Voltage.*Current.*Stability", pages[0], re.DOTALL)
    assert "% of limit" in "".join(pages)  # the last column of the widest table
    assert "Signature" in pages[-2]
    assert len(pages) <= 7

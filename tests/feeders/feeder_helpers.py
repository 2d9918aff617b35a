"""Small OpenDSS feeders, imported within the test's process to save starting one."""

from pathlib import Path

import pytest

from hpfkernel.importers.imported import finish
from hpfkernel.importers.opendss.engine import read_script

CIRCUITS = Path(__file__).parent / "circuits"
FEEDERS = Path(__file__).resolve().parents[3] / "shared" / "feeders"
needs_feeders = pytest.mark.skipif(not FEEDERS.is_dir(), reason="the public feeders are absent")

# A source with tones, a line to bus mv, and an unbalanced load there with a spectrum.
GRID = """
Clear
Set DefaultBaseFrequency={hertz}
New Circuit.small basekv=11 pu=1.02 angle=7 MVAsc3=120 MVAsc1=90
New Spectrum.background NumHarm=3 Harmonic=[1 3 5] %Mag=[100 0.5 2] Angle=[10 40 -20]
New Spectrum.drive NumHarm=6 Harmonic=[1 2 3 5 7 11] %Mag=[100 3 12 30 12 8]
~ Angle=[-8 20 70 160 -40 15]
Edit Vsource.source spectrum=background
New Linecode.cable nphases=3 r1=0.2 x1=0.11 r0=0.7 x0=0.4 c1=300 c0=180 units=km
New Line.feed bus1=sourcebus bus2=mv linecode=cable length=2500 units=m
New Load.base bus1=mv.2 phases=1 kv=6.35 kw=200 pf=0.9 spectrum=drive
"""


def write_script(folder, lines, hertz=60):
    path = folder / "master.dss"
    path.write_text(GRID.format(hertz=hertz) + lines + "\n")
    return path


def imported(path, skip_unsupplied=False, accept_mismatch=False, nominal_v=(), **options):
    scratch = path.parent / "scratch"
    scratch.mkdir(exist_ok=True)
    draft = read_script(path, scratch, **options)
    return finish(draft, str(path), skip_unsupplied, accept_mismatch, nominal_v)

"""The indices against waveforms whose answers are known."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from invented_results import balanced, invent, nothing_computed
from numpy.testing import assert_allclose

from hpfkernel import InputError

ANGLE = 2 * np.pi * np.arange(2**16) / 2**16


def analysed(samples, h_max=25):
    """The RMS phasors of one period of samples."""
    coefficients = np.fft.rfft(samples)[..., : h_max + 1] / samples.shape[-1]
    return coefficients * np.where(np.arange(h_max + 1), np.sqrt(2), 1)


def random_waves(seed, *shape):
    """Sums of sines with DC and even orders, as samples."""
    rng = np.random.default_rng(seed)
    waves = rng.normal(0, 5, (*shape, 1)) + 300 * np.sin(ANGLE + rng.uniform(0, 6, (*shape, 1)))
    for order in (2, 3, 5, 12, 25):
        size, shift = rng.uniform(0, 60, (2, *shape, 1))
        waves += size * np.sin(order * ANGLE + shift)
    return waves


@pytest.fixture(scope="module")
def waves():
    v, i = random_waves(1, 2, 3), random_waves(2, 2, 3) / 10
    return v, i, invent(analysed(v), analysed(i))


def test_magnitude_angle_and_per_unit_of_a_cosine():
    spectrum = analysed(100 * np.sqrt(2) * np.cos(ANGLE + np.radians(30))) * np.ones((2, 3, 1))
    hpf = invent(spectrum, spectrum, nominal=[200, 400]).sel(harmonic=1, phase="a").hpf
    assert_allclose(hpf.magnitude(), 100)
    assert_allclose(hpf.angle("current"), 30)
    assert_allclose(abs(hpf.per_unit()), [0.5, 0.25])
    assert_allclose(abs(hpf.per_unit("current", base_kva=60)), [1, 2])  # bases of 100 A and 50 A
    with pytest.raises(InputError, match="base_kva"):
        hpf.per_unit("current")


def test_natural_harmonics_fall_into_their_sequences():
    size = abs(invent([balanced({1: 230, 3: 4, 5: 9, 7: 6})]).hpf.sequence()).squeeze()
    expected = [[0, 4, 0, 0], [230, 0, 0, 6], [0, 0, 9, 0]]
    assert size["sequence"].values.tolist() == ["zero", "positive", "negative"]
    assert_allclose(size.sel(harmonic=[1, 3, 5, 7]), expected, atol=1e-12)


def test_a_lost_phase_gives_half_as_much_negative_as_positive_sequence():
    voltage = balanced({1: 230})
    voltage[2] = 0
    results = invent([voltage])
    assert_allclose(results.hpf.vuf(), 50)
    assert_allclose(results.sel(phase=["c", "b", "a"]).hpf.vuf(), 50)
    with pytest.raises(InputError, match="all three"):
        results.sel(phase=["a", "b"]).hpf.sequence()


def test_square_and_triangle_waves():
    square, triangle = np.sign(np.sin(ANGLE + 1e-9)), np.arcsin(np.sin(ANGLE))
    spectra = analysed(np.array([square, triangle, np.sin(ANGLE)]), 999)
    hpf = invent([spectra]).squeeze("node").hpf
    limits = [np.sqrt(np.pi**2 / 8 - 1), np.sqrt(np.pi**4 / 96 - 1), 0]
    assert_allclose(hpf.thd(), 100 * np.array(limits), atol=0.06)  # the rest is above order 999
    gibbs = 1.178980  # the peak of a square wave's Fourier series
    assert_allclose(hpf.crest_factor(), [gibbs, np.sqrt(3), np.sqrt(2)], rtol=5e-4)


def test_rms_waveform_and_crest_factor_match_the_samples(waves):
    v, i, results = waves
    assert_allclose(results.hpf.rms(), np.sqrt((v**2).mean(-1)))
    assert_allclose(results.hpf.waveform(samples=64), v[..., ::1024], atol=1e-9)
    assert_allclose(results.hpf.waveform(samples=4)["time_s"], [0, 0.005, 0.01, 0.015])
    crest = abs(i).max(-1) / np.sqrt((i**2).mean(-1))
    assert_allclose(results.hpf.crest_factor("current"), crest, rtol=2e-7)


def test_the_peak_is_found_among_nearly_equal_crests():
    rng = np.random.default_rng(3)
    shifts = rng.uniform(0, 6, (2, 20, 3, 1))
    samples = np.cos(25 * ANGLE + shifts[0]) + 0.004 * np.cos(ANGLE + shifts[1])
    hpf = invent(analysed(samples)).hpf
    assert_allclose(hpf.crest_factor() * hpf.rms(), abs(samples).max(-1), rtol=2e-6)


def test_thd_and_tdd_leave_out_dc():
    spectrum = balanced({0: 7, 1: 50, 5: 3, 7: 4j}) * np.ones((2, 1, 1))
    hpf = invent(spectrum, spectrum).hpf
    assert_allclose(hpf.thd("current"), 10)
    assert_allclose(hpf.thd(orders=[5]), 6)
    assert_allclose(hpf.thd(orders=range(2, 41)), 10)
    assert_allclose(hpf.tdd(100), 5)
    assert_allclose(hpf.tdd({"D2": 250}).sel(phase="a"), [np.nan, 2])
    with pytest.raises(InputError, match="did you mean 'D2'"):
        hpf.tdd({"D22": 1})
    with pytest.raises(InputError, match="above 0"):
        hpf.tdd(0)


def test_thd_is_undefined_without_a_fundamental():
    idle = np.array([balanced({1: 1e-13, 5: 2}), balanced({})])
    hpf = invent(idle, idle).hpf
    assert hpf.thd("current").isnull().all()
    assert_allclose(hpf.tdd(100).sel(phase="a"), [2, 0])


def test_active_and_apparent_power_match_the_samples(waves):
    v, i, results = waves
    power = results.hpf.power()
    assert_allclose(power["active"], (v * i).mean(-1))
    assert_allclose(power["apparent"], np.sqrt((v**2).mean(-1) * (i**2).mean(-1)))


def test_power_of_a_resistor_a_coil_and_a_rectifier():
    distorted, pure = balanced({1: 200, 5: 20}), balanced({1: 200})
    reactance = 4 * np.maximum(np.arange(26), 1)
    drawn = np.array([distorted / 10, distorted / (1j * reactance), balanced({1: 8, 5: 3, 7: 4})])
    power = invent([distorted, distorted, pure], -drawn).hpf.power().sel(phase="b")
    assert_allclose(power["active"], [-4040, 0, -1600], atol=1e-9)
    assert_allclose(power["reactive"], [0, -10020, 0], atol=1e-9)
    assert_allclose(power["fundamental_reactive"], [0, -10000, 0], atol=1e-9)
    assert_allclose(power["distortion"], [0, 20 * 50 - 200 * 1, 1000], atol=1e-3)


INDICES = {
    "magnitude": lambda hpf: hpf.magnitude(),
    "angle": lambda hpf: hpf.angle("current"),
    "per_unit": lambda hpf: hpf.per_unit("current", 100),
    "thd": lambda hpf: hpf.thd(),
    "current thd": lambda hpf: hpf.thd("current"),
    "tdd": lambda hpf: hpf.tdd({"D2": 30}),
    "rms": lambda hpf: hpf.rms(),
    "crest": lambda hpf: hpf.crest_factor(),
    "waveform": lambda hpf: hpf.waveform("current", 8),
    "power": lambda hpf: hpf.power()["distortion"],
    "margins": lambda hpf: hpf.margins("ieee519"),
}


@pytest.fixture(scope="module")
def ragged(waves):
    """h_max as an axis, an absent phase and a pending case."""
    v, i = (np.tile(waves[2][name].values, (2, 2, 1, 1, 1)) for name in ("voltage", "current"))
    for spectra in v, i:
        spectra[:, 0, ..., 12:] = spectra[..., 0, 2, :] = spectra[1, 1] = np.nan
    return invent(v, i, axes={"p": [1.0, 2.0], "h_max": [11, 25]}, status=[[1, 1], [1, 0]])


@pytest.mark.parametrize("name", INDICES)
def test_lazy_and_selected_results_agree_with_the_whole(ragged, name):
    index = INDICES[name]
    whole = index(ragged.hpf)
    assert whole.attrs["units"]
    chunked = ragged.assign(
        ragged.chunk(p=1, harmonic=9, phase=1, node=1).data_vars.variables  # labels stay loaded
    )
    with nothing_computed():
        lazy = index(chunked.hpf)
    assert lazy.chunks
    xr.testing.assert_allclose(lazy.compute(), whole)

    labels = {"p": 1.0, "h_max": 11, "node": "N2", "device": "D2", "phase": "b"}
    for dims in (["node"], ["device"], ["phase"], ["p", "h_max"], list(labels)):
        chosen = {dim: labels[dim] for dim in dims}
        part = index(ragged.sel(chosen).hpf)
        if "device" in part.dims and "node" in chosen:
            chosen["device"], part = "D2", part.sel(device="D2")
        expected = whole.sel({dim: v for dim, v in chosen.items() if dim in whole.dims})
        expected = expected.sel({d: part[d] for d in part.dims if d == "criterion"})
        assert part.dims == expected.dims
        assert_allclose(part, expected, atol=1e-9)

    single = ragged.assign({v: ragged[v].astype("c8") for v in ("voltage", "current")})
    if name != "angle":  # the orders that are zero have no angle
        assert_allclose(index(single.hpf), whole, rtol=1e-5, atol=1e-5)


def test_each_case_sums_up_to_its_own_h_max(waves, ragged):
    size = abs(waves[2]["current"].values[1, 0])
    expected = [100 * np.linalg.norm(size[2 : top + 1]) / size[1] for top in (11, 25)]
    place = {"p": 1.0, "device": "D2", "phase": "a"}
    assert_allclose(ragged.sel(place).hpf.thd("current"), expected)
    cut = ragged.sel(place).sel(h_max=11, harmonic=slice(0, 11))
    assert_allclose(cut.hpf.thd("current"), expected[0])
    assert_allclose(ragged.sel(place).sel(h_max=11, drop=True).hpf.thd("current"), expected[0])


def test_absent_phases_and_pending_cases_are_nan(ragged):
    hpf = ragged.hpf
    for index in (hpf.thd(), hpf.rms(), hpf.crest_factor(), hpf.waveform()):
        assert index.sel(node="N1", phase="c").isnull().all()
        assert index.sel(p=2.0, h_max=25).isnull().all()
        assert index.sel(p=1.0, node="N2").notnull().all()
    assert hpf.sequence().sel(node="N1").isnull().all()
    assert hpf.power()["active"].sel(p=2.0, h_max=25).isnull().all()


@pytest.mark.parametrize("orders", [[1, 5, 7], slice(0, 13), 1])
@pytest.mark.parametrize("name", ["thd", "tdd", "rms", "crest", "waveform", "power"])
def test_a_sum_refuses_a_part_of_the_spectrum(waves, name, orders):
    with pytest.raises(InputError, match=r"lacks .*25.*orders="):
        INDICES[name](waves[2].sel(harmonic=orders).hpf)


def test_masked_orders_give_nan_and_the_stored_thd_outlives_a_cut(waves):
    results = waves[2].assign(thd=waves[2].hpf.thd())
    assert results.where(results["harmonic"] < 10).hpf.thd("current").isnull().all()
    assert_allclose(results.sel(harmonic=[1, 5]).hpf.thd(), results["thd"])


def test_an_axis_named_sequence_is_kept_apart():
    results = invent([[balanced({1: 230})]] * 2, axes={"sequence": ["zero", "natural"]})
    assert results.hpf.sequence().dims == ("sequence_axis", "node", "sequence", "harmonic")
    assert results.hpf.vuf().dims == ("sequence", "node")


@pytest.mark.slow
@pytest.mark.parametrize(
    "imports",
    [
        "import sweep, xarray",
        "import xarray, sweep",
        "import sweep, importlib.util as u; u.find_spec('xarray'); import xarray",
    ],
)
def test_the_accessor_is_there_in_either_order_of_imports(imports):
    code = f"import sys; {imports}; assert xarray.Dataset().hpf.thd"
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", code], check=True)


def test_joined_stores_are_summed_past_the_h_max_of_the_first():
    low, high = invent([balanced({1: 100, 5: 3}, 7)]), invent([balanced({1: 100, 5: 3, 11: 4})])
    joined = xr.concat([low, high], "run", data_vars="all", join="outer")
    assert_allclose(joined.hpf.thd().sel(node="N1", phase="a"), [3, 5])

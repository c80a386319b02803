import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from microgrid.errors import InputError
from microgrid.signals import SIGNALS
from tests.support.environment import ROOT
from tests.support.recordings import UNITS, cells_of, faulted, read, text_of

RUN = slice(580, 620)
RATED = np.array([[45e3], [45e3], [34e3], [34e3]]) / 380
IS = {unit: np.array(UNITS[:12]) == unit for unit in UNITS}
IS_Q = np.isin(SIGNALS, ["v_bq", "i_lq_ref", "v_iq_ref"])


def saved(tmp_path, factors=1.0, rename=str):
    header, *rows = cells_of(faulted()[RUN].astype(float) * factors)
    (tmp_path / "run.csv").write_text(text_of([list(map(rename, header)), *rows]), encoding="utf-8")
    return tmp_path / "run.csv"


@pytest.mark.parametrize(
    ("settings", "factors"),
    [
        ('voltage = "pu"\ncurrent = "p.u."', np.where(IS["V"], 1 / 380, np.where(IS["A"], 1 / RATED, 1))),
        ('voltage = "pu"\namplitude_invariant = true', np.where(IS["V"], 1 / 380, np.where(IS["A"], 1.5**-0.5, 1))),
        ('voltage = "kv"', np.where(IS["V"], 1e-3, 1)),
        ('frequency = "pu"', np.where(IS["rad/s"], 1 / 314.16, 1)),
        ('frequency = "hertz"', np.where(IS["rad/s"], 0.5 / np.pi, 1)),
        ('angle = "degrees"', np.where(IS["rad"], 180 / np.pi, 1)),
        ("amplitude_invariant = true", np.where(IS["V"] | IS["A"], 1.5**-0.5, 1)),
        ("reversed_q = true", np.where(IS_Q, -1, 1)),
        ("reversed_q = true\n[sources.gfm2]\nreversed_q = false", np.where(IS_Q, [[-1], [1], [-1], [-1]], 1)),
    ],
)
def test_each_ready_setting_undoes_its_convention(settings, factors, tmp_path):
    result = read(saved(tmp_path, factors), channel_map=f"[defaults]\n{settings}")
    assert_allclose(result.samples, faulted()[RUN], rtol=2e-7)


def test_a_map_of_format_1_gives_names_scales_offsets_and_constants(tmp_path):
    def rename(name):
        source, _, signal = name.partition(".")
        renamed = {"v_bd": f"Vd/{source}", "omega_com": f"unused {source}"}.get(signal, name)
        return {"time": "Zeit", "gfm3.v_n": "x"}.get(name, renamed).replace("gfm1", "INV A")

    result = read(saved(tmp_path, rename=rename), channel_map=(ROOT / "tests/data/map-v1.toml").read_text())
    expected = faulted()[RUN].astype(float)
    expected[:, :, 0], expected[:, 1, 3] = 314.0, 2 * expected[:, 1, 3] - 5
    assert_allclose(result.samples, expected, rtol=2e-7)


def test_a_unit_in_the_map_takes_the_place_of_one_in_the_file(tmp_path):
    factors = np.where(IS["rad/s"], 0.5 / np.pi, 1)
    path = saved(tmp_path, factors, lambda name: f"{name} [Hz]" if "omega" in name else name)
    assert_allclose(read(path, channel_map='[defaults]\nfrequency = "Hz"').samples, faulted()[RUN], rtol=2e-7)


def test_in_order_reads_a_file_without_names(tmp_path):
    (tmp_path / "run.out").write_text(text_of(cells_of(faulted()[RUN])[1:], "  "))
    assert_array_equal(read(tmp_path / "run.out", channel_map="in_order = true").samples, faulted()[RUN])


def test_a_sign_or_a_symbol_in_a_name_is_not_overlooked(tmp_path):
    for changed in ("-gfm1.alpha", "gfm1.alpha°"):
        with pytest.raises(InputError, match=r"no channel for gfm1\.alpha"):
            read(saved(tmp_path, rename=lambda name, new=changed: new if name == "gfm1.alpha" else name))


@pytest.mark.parametrize(
    ("channel_map", "message"),
    [
        ("[sources.gmf1]", "sources.gmf1 is not at site reference; did you mean gfm1?"),
        ("[defaults]\nreverse_q = true", "did you mean reversed_q?"),
        ('[defaults]\nangle = "Hz"', "defaults.angle is 'Hz', but it should be 'rad' or 'deg'"),
        ('[defaults]\nname = "a"', "each source needs a name of its own"),
        ("[defaults]\nv_bd = 0.5", "0.5 is no column"),
        ("[defaults]\nv_bd = { scale = 0 }", "scale is 0"),
        ("[defaults]\nv_n = { value = 1, scale = 2 }", "a constant value takes no"),
        ('[defaults]\nv_bd = "gfm1.v_bd"', "gfm1.v_bd and gfm2.v_bd would both be read from gfm1.v_bd"),
        ('[sources.gfm1]\nname = "gfm2"', "would both be read from gfm2.v_bd"),
        ("[sources.gfm1]\nv_n = 1", "gfm1.v_n would be read from the time"),
        ("[sources.gfm1]\nv_bd = 50", "no channel for column 50.\nThe file has 49 channels: time, gfm1.omega_com"),
        ('[time]\ncolumn = "clock"', "no channel for clock"),
        ("in_order = true\n[defaults]\nv_n = { value = 380 }", "in_order needs 44 channels besides time, but"),
    ],
)
def test_a_map_that_cannot_be_right_is_refused(channel_map, message, tmp_path):
    with pytest.raises(InputError) as refusal:
        read(saved(tmp_path), channel_map=channel_map)
    assert message in str(refusal.value)

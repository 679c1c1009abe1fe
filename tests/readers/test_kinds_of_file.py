"""Files that the real libraries wrote."""

import gzip
import sys
import tracemalloc
from pathlib import Path

import hdf5storage
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

from eeca_gym import InputError, ScenarioWarning, make_scenario
from eeca_gym.errors import MissingExtraError
from eeca_gym.readers.arrays import as_array
from eeca_gym.readers.reading import ReadingOptions

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
H = np.random.default_rng(0).normal(0, 1e-5, (4, 2, 3, 2)) @ [1, 1j]
GAINS = np.abs(H) ** 2
BY_MATLAB = Path(scipy.io.__file__).parent / "matlab/tests/data"
SAVERS = {
    "5": lambda path, d: scipy.io.savemat(path, d),
    "7": lambda path, d: scipy.io.savemat(path, d, do_compression=True),
}
SAVERS["7.3"] = lambda path, d: hdf5storage.savemat(str(path), d, store_python_metadata=False)


def gains(path, **options):
    return make_scenario(gains=path, units="linear", **options).gains


@pytest.mark.parametrize("version", SAVERS)
def test_matlab_structs_beside_scalars_and_with_time_last(version, tmp_path):
    variables = {"fs": 5.0, "note": "text", "data": {"H": H.transpose(1, 2, 0), "f": np.arange(3.0)}}
    SAVERS[version](path := tmp_path / "a.mat", variables)
    for array in (None, "data.H"):
        np.testing.assert_allclose(gains(path, axes="users,channels,snapshots", array=array), GAINS)
    with pytest.raises(InputError, match="Did you mean 'data"):
        gains(path, array="dat.H")
    with pytest.raises(InputError, match="axes names 2 axes"):
        gains(path, axes="users,channels")
    with pytest.raises(InputError, match="columns is for tables"):
        gains(path, columns="user=1")


@pytest.mark.parametrize("version", SAVERS)
def test_several_matrices_need_a_choice_and_a_long_last_axis_gets_a_warning(version, tmp_path):
    SAVERS[version](path := tmp_path / "a.mat", {"s": {"up": np.full((2, 3, 50), 1e-9), "down": GAINS}})
    with pytest.raises(InputError, match="several arrays"):
        gains(path)
    with pytest.warns(ScenarioWarning, match="--axes users,channels,snapshots"):
        gains(path, array="s.up")


@pytest.mark.skipif(not BY_MATLAB.exists(), reason="this SciPy has no test data")
def test_files_from_matlab_itself():
    def read(name, array=None):
        return as_array(
            BY_MATLAB / f"{name}.mat", ReadingOptions(array=array, axes=("user", "channel"))
        ).values

    np.testing.assert_allclose(read("testhdf5_7.4_GLNX86"), [np.arange(9) * np.pi / 4])
    for version in ("6.1_SOL2", "7.4_GLNX86"):  # big-endian, and compressed
        np.testing.assert_allclose(
            read(f"teststruct_{version}", "teststruct.doublefield"), [[2**0.5, np.e, np.pi]]
        )
        assert read(f"testsparse_{version}").sum() == 20
    assert read("some_functions", "a").tolist() == [[-3.9]]  # beside objects that SciPy cannot list


def test_sparse_and_packed_arrays(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"G": sparse.csc_array(GAINS[0])})
    np.savez(tmp_path / "a.npz", G=GAINS[0], frequencies=np.arange(3), site="lab")
    np.save(tmp_path / "a.npy", GAINS[0])
    for name in ("a.mat", "a.npz", "a.npy"):
        (packed := tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
        np.testing.assert_equal([gains(tmp_path / name), gains(packed)], [GAINS[:1]] * 2)
    packed.write_bytes(packed.read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        gains(packed)


def test_complex_numbers_as_numpy_pandas_and_matlab_print_them(tmp_path):
    path, h = tmp_path / "h.csv", H[0]
    parts = pd.DataFrame(
        [(n, k, v.imag, v.real) for (n, k), v in np.ndenumerate(h)], columns=["user", "ch", "im", "re"]
    )
    for write in (
        lambda: np.savetxt(path, h),
        lambda: np.savetxt(path, h, delimiter=","),
        lambda: pd.DataFrame(h).to_csv(path),
        lambda: parts.to_csv(path, index=False),
        lambda: path.write_text("\n".join(",".join(f"{v.real:.9g}{v.imag:+.9g}i" for v in row) for row in h)),
        lambda: path.write_text(
            "\n".join(
                "   ".join(f"{v.real:.9e} {'+-'[int(v.imag < 0)]} {abs(v.imag):.9e}i" for v in row)
                for row in h
            )
        ),
    ):
        write()
        np.testing.assert_allclose(gains(path), GAINS[:1], rtol=1e-7)


def test_raw_csi_gets_a_warning(tmp_path):
    np.save(tmp_path / "csi.npy", H * 1e7)
    with pytest.warns(ScenarioWarning, match="Raw CSI"):
        gains(tmp_path / "csi.npy")


def test_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["our survey"]}).to_excel(book, sheet_name="Notes", index=False)
        for name, matrix in zip(("June", "July"), GAINS, strict=False):
            pd.DataFrame(matrix).to_excel(book, sheet_name=name, startrow=2)
    with pytest.raises(InputError, match="several sheets: June, July"):
        gains(path)
    np.testing.assert_allclose(gains(path, array="July"), GAINS[1:2], rtol=1e-14)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        gains(path)


def test_the_merged_cells_of_an_outer_index_label_each_of_their_rows(tmp_path):
    index = pd.MultiIndex.from_product([range(4), ["a", "b"]], names=["snapshot", "user"])
    pd.DataFrame(GAINS.reshape(8, 3), index, ["ch1", "ch2", "ch3"]).to_excel(tmp_path / "g.xlsx")
    np.testing.assert_allclose(gains(tmp_path / "g.xlsx"), GAINS)


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    pd.DataFrame(GAINS[0]).to_excel(tmp_path / "a.xlsx")
    SAVERS["7.3"](tmp_path / "a.mat", {"G": GAINS})
    for name, library in (("a.xlsx", "openpyxl"), ("a.mat", "h5py")):
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(MissingExtraError, match=r"\[files\]"):
            gains(tmp_path / name)


@pytest.mark.lengthy
def test_packed_input_past_the_limit_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    zeros = np.zeros((2000, 2000))
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0,0,0,0\n" * 4_000_000, 1))
    SAVERS["7"](tmp_path / "a.mat", {"s": {"G": zeros}})
    SAVERS["7.3"](tmp_path / "b.mat", {"G": zeros})
    pd.DataFrame(zeros[:40]).to_excel(tmp_path / "a.xlsx")
    (tmp_path / "b.csv").write_text(
        "time,user,channel,value\n" + "".join(f"{n},{n},{n},1\n" for n in range(999))
    )
    monkeypatch.setenv("EECA_GYM_MEMORY_GB", "0.01")
    for path in tmp_path.iterdir():
        tracemalloc.start()
        with pytest.raises(InputError, match="memory limit"):
            gains(path, missing="outage")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 1e7, path.name


@pytest.mark.parametrize("path", [r"C:\Users\me\gains.csv", r"data\new\test.csv"])
def test_a_windows_path_in_double_quotes_gets_a_hint(path, tmp_path):
    (tmp_path / "t.toml").write_text(f'gains = "{path}"\nunits = "db"')
    with pytest.raises(InputError, match="backslash"):
        make_scenario(tmp_path / "t.toml")

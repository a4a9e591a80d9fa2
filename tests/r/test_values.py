"""The Python half of the crossing, which needs no R."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyfishidx import FitError, InputError, __version__
from pyfishidx.core.types import ResultLike
from pyfishidx.r import serve
from pyfishidx.r.columns import read_column, write_column
from pyfishidx.r.values import read_value, write_value

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=4)
META = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**31) + 1, 2**31 - 1) | st.integers(2**53 + 1) | st.floats() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
)
CELLS = {
    pa.large_string(): TEXT,
    pa.int64(): st.integers(-(2**63) + 1, 2**63 - 1),
    pa.float64(): st.floats(allow_nan=False),
    pa.bool_(): st.booleans(),
}


def carried(node):
    return [carried(part) if isinstance(part, list) else bytes(memoryview(part)) for part in node]


def ask(name, version=__version__, **arguments):
    request = [version.encode(), name.encode(), b"integer64", carried(write_value(arguments, "integer64"))]
    return [read_value(node) for node in serve.answer_reticulate(request)]


@given(META)
def test_meta_keeps_every_value_and_type(meta):
    assert repr(read_value(carried(write_value(meta, "integer64")))) == repr(meta)


@given(st.data(), st.sampled_from(list(CELLS)), st.integers(0, 3))
def test_a_sliced_and_chunked_column_survives(data, type, start):
    chunks = data.draw(st.lists(st.lists(st.none() | CELLS[type]), max_size=3))
    column = pa.chunked_array(chunks, type)[start:]
    assert read_column(carried(write_column(column, "integer64"))).to_pylist() == column.to_pylist()


@pytest.mark.parametrize(
    ("number", "rule", "kind"),
    [
        (2**31 - 1, "integer64", b"integer"),
        (-(2**31), "double_or_text", b"double"),  # as an integer it would be R's NA
        (2**31, "integer64", b"integer64"),
        (2**53 + 1, "double_or_integer64", b"integer64"),
        (2**53 + 1, "double_or_text", b"text"),
        (-(2**63), "integer64", b"text"),
    ],
)
def test_a_whole_number_takes_a_type_that_holds_it(number, rule, kind):
    node = carried(write_column(pa.array([number]), rule))
    assert (node[0], int(read_column(node)[0].as_py())) == (kind, number)


def test_columns_that_r_lacks_become_text():
    frame = pd.DataFrame({"bin": pd.cut([1, 3], [0, 2, 4]), "mixed": [1, "a"], "list": [[1], None]})
    frame["month"] = pd.period_range("2020-01", periods=2, freq="M")
    found = read_value(carried(write_value(frame, "integer64"))).astype(object).fillna("none").to_dict("list")
    assert found == {
        "bin": ["(0, 2]", "(2, 4]"],
        "mixed": ["1", "a"],
        "list": ["[1]", "none"],
        "month": ["2020-01", "2020-02"],
    }


def test_what_r_cannot_hold_is_refused():
    with pytest.raises(InputError, match="NUL"):
        write_value(pd.DataFrame({"text": ["a\0b"]}), "integer64")
    with pytest.raises(InputError, match="cannot be passed to R"):
        write_value(np.zeros((2, 2, 2)), "integer64")


def test_an_r_package_of_another_version_is_refused():
    *_, fault = ask("example_data", version="0.0.1")
    assert fault["kind"] == "setup"
    assert "install-r" in fault["message"]


@pytest.mark.parametrize(("error", "kind"), [(FitError("no"), "fit"), (KeyError("no"), "python")])
def test_a_fault_comes_with_its_kind_and_the_warnings_before_it(error, kind, monkeypatch):
    def fail() -> None:
        warnings.warn("first", UserWarning, stacklevel=1)
        raise error

    monkeypatch.setitem(serve._METHODS, "fail", fail)
    value, raised, fault = ask("fail")
    assert (value, raised, fault["kind"]) == (None, [{"kind": "python", "message": "first"}], kind)


def test_a_named_pair_of_tables_is_a_pair_and_a_mapping_keeps_its_names(monkeypatch):
    def take(mesh: ResultLike, priors: Mapping[str, Sequence[float]]) -> list:
        return [[len(table) for table in mesh], priors]

    monkeypatch.setitem(serve._METHODS, "take", take)
    mesh = {"vertices": pd.DataFrame({"x": range(3)}), "triangles": pd.DataFrame({"v0": [0]})}
    assert ask("take", mesh=mesh, priors={"a": [0, 1]})[0] == [[3, 1], {"a": [0.0, 1.0]}]

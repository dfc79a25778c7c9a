"""The types that `make_shape` and `compare` accept for a shape."""

import numpy as np
import pandas as pd
import pytest

from steinersim import compare, make_shape

SERVERS = pd.DataFrame({"name": list("abcdef"), "rack": list("xxyyzz"), "capacity": [1, 2] * 3})


def test_make_shape_takes_a_dataframe_as_the_cluster():
    cluster = make_shape(cluster=SERVERS).cluster
    assert (list(cluster.names), cluster.rack_count) == (list("abcdef"), 3)


def test_a_dataframe_gives_the_same_comparison_as_its_file(tmp_path):
    SERVERS.to_csv(tmp_path / "servers.csv", index=False)
    options = {"strategy": "random", "chunks": 30, "requests": 500, "draws": 1, "fail": "none"}
    from_file = compare(cluster=tmp_path / "servers.csv", **options)
    assert compare(cluster=SERVERS, **options).table.equals(from_file.table)


def test_whole_numbers_of_any_type_are_accepted():
    shape = make_shape(servers=np.int32(10), chunks=1e3)
    assert str(shape) == "10 servers, 1,000 chunks of 3 replicas"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cluster": [1, 2, 3]}, "Cluster or a pandas DataFrame"),
        ({"design": "fano.txt"}, "read_design"),
        ({"servers": "12"}, "servers must be a whole number"),
        ({"servers": 12, "chunks": 2.5}, "chunks must be a whole number"),
        ({"order": "7"}, "order must be a whole number"),
    ],
)
def test_a_wrong_type_is_told_what_is_expected(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make_shape(**arguments)


@pytest.mark.parametrize("option", ["cluster", "design", "placement"])
def test_compare_says_what_is_expected_of_a_wrong_type(option):
    with pytest.raises((TypeError, ValueError), match=f"(?i)path.*{option}|{option}.*path"):
        compare(**{option: {"a": 1}})

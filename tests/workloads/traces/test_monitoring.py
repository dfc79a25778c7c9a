"""Synthetic exports of monitoring systems."""

import json
from itertools import accumulate, pairwise

import pandas as pd
import pytest

from workloads import read_trace

RATES = {"a": [40, 35, 52, 38], "b": [1250, 900, 1100, 2300], "c": [7, 0, 9, 4]}
SUMS = {name: sum(values) for name, values in RATES.items()}
# The same as running totals, with one sample before; b starts again from zero.
TOTALS = {name: [*accumulate([900_000, *values])] for name, values in RATES.items()}
TOTALS["b"][3:] = [1100, 3400]


def stamp(step):
    return f"2024-03-25 10:0{step}:00"


def long(header, form, series=RATES, by_time=False, order=1):
    rows = [(i, name, x) for name, values in series.items() for i, x in enumerate(values)]
    lines = [
        form.format(t=stamp(i), ms=1711360800000 + 60000 * i + ord(k), k=k, n=ord(k), v=v)
        for i, k, v in (sorted(rows) if by_time else rows)[::order]
    ]
    return "\n".join([header, *lines])


def wide(form="{}", series=RATES, show=str):
    rows = enumerate(zip(*series.values(), strict=True))
    lines = [",".join([stamp(i), *map(show, row)]) for i, row in rows]
    return "\n".join([",".join(["Time", *map(form.format, series)]), *lines])


def matrix(series=RATES, **labels):
    result = [
        {
            "metric": {"job": "store", "shard": name, **labels},
            "values": [[1711360800 + 60 * i, str(x)] for i, x in enumerate(values)],
        }
        for name, values in series.items()
    ]
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


def shown(value):
    return f"{value / 1000}K req/s" if value >= 1000 else f"{value} req/s" if value else ""


SAMPLES = {
    "long": long("Series;Time;Value", "{k};{t};{v}"),
    "long by time": long("time,shard,value", "{t},{k},{v}", by_time=True),
    "long with labels": long("Time,job,shard,Value #A", "{t},store,{k},{v}"),
    "long with numbered series": long("Time,osd,Value", "{t},{n},{v}"),
    "long, scraped at different times": long("timestamp,metric,value", "{ms},{k},{v}"),
    "long with gaps": long("Series;Time;Value", "{k};{t};{v}").replace(";0\n", ";null\n"),
    "influx": long(",result,table,_time,_value,shard", ",,0,{t},{v},{k}"),
    "wide": wide(),
    "wide with units and gaps": "sep=,\n" + wide(show=shown),
    "wide with addresses": wide("10.0.0.1:91{}"),
    "wide with an empty column": wide().replace("\n", ",\n") + ",",
    "prometheus in a fence": f"```json\n{json.dumps(matrix())}\n```",
    "wide with labels": wide('"{{shard=""{}""}}"'),
    "wide with a total": wide(
        "s-{}", RATES | {"": [*map(sum, zip(*RATES.values(), strict=True))]}
    ).replace("s-\n", "Total\n"),
    "prometheus": json.dumps(matrix(), indent=2),
    "prometheus with a gap": json.dumps(matrix(__name__="rate")).replace('"0"', '"NaN"'),
    "jq": "\n".join(map(json.dumps, matrix()["data"]["result"])),
    "promtool": json.dumps(matrix()["data"]["result"]),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_are_added_up(name, read, counts):
    for options in ({}, {"time": "none"}):
        trace = read(SAMPLES[name], **options)
        assert sorted(counts(trace).values()) == sorted(SUMS.values())
        assert (trace.skipped, trace.is_log) == (0, not options)


def test_a_wide_frame(counts):
    assert counts(read_trace(pd.DataFrame(RATES, pd.date_range("2024", periods=4)))) == SUMS
    totals = pd.DataFrame(TOTALS, pd.date_range("2024", periods=5, freq="min"))
    assert counts(read_trace(totals, cumulative=True)) == SUMS


RUNNING = {
    "named": long("time,shard,requests_total", "{t},{k},{v}", TOTALS, by_time=True),
    "not named": long("time,shard,requests", "{t},{k},{v}", TOTALS),
    "newest first": long("Series,Time,Value", "{k},{t},{v}", TOTALS, order=-1),
    "a metric's name": long("time,shard,store_gets_total", "{t},{k},{v}", TOTALS),
    "no times": long("shard,ops_total", "{k},{v}", TOTALS, by_time=True),
    "wide": wide(series=TOTALS),
    "prometheus": json.dumps(matrix(TOTALS, __name__="requests_total")),
}


@pytest.mark.parametrize("name", RUNNING)
def test_running_totals_are_never_added_up_unasked(name, read, counts):
    with pytest.raises(ValueError, match=r"--cumulative .* --no-cumulative"):
        read(RUNNING[name])
    assert counts(read(RUNNING[name], cumulative=True)) == SUMS
    assert counts(read(RUNNING[name], cumulative=True, time="none")) == SUMS
    assert counts(read(RUNNING[name], cumulative=False))["a"] == sum(TOTALS["a"])


def test_a_few_samples_that_all_rise_are_refused(read, counts):
    totals = {
        name: [1000 * n, 1000 * n + 70, 1000 * n + 150, 1000 * n + 215]
        for n, name in enumerate("abc", 1)
    }
    text = long("time,shard,requests", "{t},{k},{v}", totals)
    with pytest.raises(ValueError, match="--cumulative"):
        read(text)
    assert counts(read(text, cumulative=True)) == dict.fromkeys("abc", 215)


@pytest.mark.parametrize(
    "steps",
    [
        [[1000 * n, 1000 * n + 40] for n in range(1, 9)],
        [[1000, 1040, 1080, 40, 80, 120], *[[500, 510, 520, 530, 540, 550]] * 2],
        [[1000, 1040, 1090]] * 1100,
    ],
    ids=["two samples", "a restart", "more series than are sampled"],
)
def test_counters_that_rise_gently(steps, read):
    rows = [f"{stamp(i)},s{n},{x[i]}" for i in range(len(steps[0])) for n, x in enumerate(steps)]
    text = "\n".join(["time,shard,requests", *rows])
    with pytest.raises(ValueError, match="--cumulative"):
        read(text)
    added = sum(b - a if b >= a else b for x in steps for a, b in pairwise(x))
    assert read(text, cumulative=True).reads == added


def test_a_row_of_totals_is_no_restart(read):
    rates = {name: list(range(start, start + 6)) for name, start in (("a", 40), ("b", 15))}
    assert read(wide("s-{}", rates) + "\nTotal,255,105").reads == 360


def test_a_key_that_comes_twice_is_no_counter(read, counts):
    assert counts(read("key,total_hits\na,5\nb,7\na,9\n")) == {"a": 14, "b": 7}


def test_counters_that_share_a_key_are_taken_apart(read, counts):
    answer = matrix(TOTALS, instance="x")
    answer["data"]["result"] += matrix({"a": [5, 6, 8]}, instance="y")["data"]["result"]
    with pytest.raises(ValueError, match="--key shard,instance"):
        read(json.dumps(answer), cumulative=True)
    assert counts(read(json.dumps(answer), cumulative=True, key="shard")) == SUMS | {"a": 168}


def test_a_label_may_be_the_operation(read):
    answer = matrix(method="GET")
    answer["data"]["result"] += matrix({"a": [5, 1, 8, 2]}, method="PUT")["data"]["result"]
    trace = read(json.dumps(answer))
    assert (trace.reads, trace.writes, len(trace.keys)) == (sum(SUMS.values()), 16, 3)


def test_totals_run_on_across_files(tmp_path, counts):
    for step in range(5):
        rows = [f"{stamp(step)},{name},{values[step]}" for name, values in TOTALS.items()]
        (tmp_path / str(step)).write_text("\n".join(["time,shard,requests", *rows]))
    assert counts(read_trace(sorted(tmp_path.iterdir())[::-1], cumulative=True)) == SUMS


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (long("time,shard,load", "{t},{k},{v}"), "--count load", {"count": "load"}),
        (long("time,shard,bytes", "{t},{k},{v}"), "--count bytes", {"count": "bytes"}),
        (wide().replace(",b,", ",page,"), "--format wide", {"format": "wide"}),
        (wide().replace("10:01", "10:00"), "--format wide", {"format": "wide"}),
    ],
)
def test_unclear_samples(text, message, options, read, counts):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert sorted(counts(read(text, **options)).values()) == sorted(SUMS.values())


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("key,count\na,1.2 Zillion\n" + "b,1\n" * 99, {}, "line 2 .* unit is unknown"),
        ("key,count\na,1.2K (45%)\n" + "b,1\n" * 99, {}, "line 2 .* unit is unknown"),
        ("key,count\na,1250+\n" + "b,1\n" * 99, {}, "line 2 .* inexact"),
        ('gets{s="0"} 5\nbytes{s="0"} 70\n', {}, "several metrics"),
        ('{"status":"error","errorType":"bad_data","error":"parse error"}', {}, "parse error"),
        ('{"data":{"resultType":"scalar","result":[1,"2"]}}', {}, "not a vector or a matrix"),
        ("key,count\na,5\nb,6\n", {"cumulative": True}, "two samples"),
        ('{"metric":{"s":"a"},"values":[1,2],"timestamps":[1,2]}\n' * 2, {}, "series of samples"),
        ("a\nb\na\n", {"cumulative": True}, "name it with --count"),
    ],
)
def test_refusals(text, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_counts_as_a_dashboard_shows_them(read, counts):
    text = "key;count\na;1,15 K\nb;2 Mil\nc;3k\nd;1,5\u00a0M\ne;12 ops/s\n"
    assert counts(read(text)) == {"a": 1150, "b": 2e6, "c": 3000, "d": 1.5e6, "e": 12}

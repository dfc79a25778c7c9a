"""Nothing of the user's is lost."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

from steinersim import compare, panels
from steinersim.output.experiment import save_experiment
from steinersim.output.overwrite_guard import check_folder

QUICK = "--servers 4 --chunks 8 --strategy random --requests 200"
HEAT = "key,count\na,5\nb,3\n"
SERVERS = "name,rack\na,1\nb,2\nc,3\n"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "place --servers 12 --strategy random --trace heat.csv -o heat.csv",
        "place --servers 12 --strategy random --trace heat.csv -o ./sub/../link.csv",
        "place --strategy random --cluster servers.csv -o servers.csv",
        "place --servers 3 --strategy mine.py:rows --to csv -o mine.py",
        "compare --cluster servers.csv --out . --strategy random --requests 200",
        "rebalance old.csv --trace heat.csv --max-moves 2 -o heat.csv",
        "sweep study.toml --out sub",
    ],
)
def test_an_input_is_written_over_only_by_force(cli, tmp_path, command):
    (tmp_path / "sub").mkdir()
    for name in ("heat.csv", "sub/sweep.csv"):
        (tmp_path / name).write_text(HEAT)
    (tmp_path / "link.csv").symlink_to("heat.csv")
    (tmp_path / "servers.csv").write_text(SERVERS)
    (tmp_path / "mine.py").write_text("def rows(p): return [[0, 1, 2]] * p.shape.chunks")
    (tmp_path / "study.toml").write_text(
        "[options]\nservers = 4\nstrategy = 'ring'\nrequests = 100\ntrace = 'sub/sweep.csv'"
    )
    cli("place --servers 4 --chunks 8 --strategy random -o old.csv")
    before = contents(tmp_path)
    assert "one of this command's inputs" in cli(command, status=2).err
    assert contents(tmp_path) == before
    cli(f"{command} --force")
    assert not contents(tmp_path).items() >= before.items()


@pytest.mark.parametrize("name", ["results.csv", "report.html", "load.png", "timeline.csv"])
def test_a_file_that_is_not_ours_is_kept(cli, tmp_path, name):
    (tmp_path / "out").mkdir()
    if name.endswith("png"):
        Figure().savefig(tmp_path / "out" / name, dpi=150)
    else:
        (tmp_path / "out" / name).write_text("strategy,layout,my notes\n")
    before = contents(tmp_path)
    assert f"{name} was not written by steinersim" in cli(f"compare {QUICK} --out out", 2).err
    with pytest.raises(ValueError, match="not written by steinersim"):
        compare(order=7, strategy="dual-yxi", requests=100).save("out")
    assert contents(tmp_path) == before


def test_running_again_is_silent_and_removes_only_our_stale_figures(cli, tmp_path):
    out = tmp_path / "results"
    out.mkdir()
    Figure().savefig(out / "load.pdf", metadata={"CreationDate": None})
    (out / "notes.txt").write_text("mine")
    for figure_format in ("svg", "svg", "png"):
        cli(f"simulate {QUICK} --out results --figure-format {figure_format}")
    assert len(list(out.glob("*.png"))) == 5
    others = {path.name for path in out.iterdir() if path.suffix not in (".png", ".csv")}
    assert others == {"load.pdf", "notes.txt", "report.html"}


def test_the_first_releases_unmarked_figures_are_ours_beside_its_report(cli, tmp_path):
    (tmp_path / "report.html").write_text("<title>steinersim report</title>")
    Figure().savefig(tmp_path / "load.png", dpi=150, metadata={"Software": None})
    Figure().savefig(tmp_path / "latency.svg", metadata={"Date": None})
    cli(f"simulate {QUICK} --out .")
    assert not (tmp_path / "latency.svg").exists()


def test_a_placement_is_written_over_and_rebalanced_in_place(cli, tmp_path):
    (tmp_path / "p.json").write_text("anything")
    cli("place --servers 8 --chunks 24 --strategy random -o p.json")
    before = (tmp_path / "p.json").read_text()
    cli("rebalance p.json --max-moves 4 -o p.json")
    cli("rebalance p.json --max-moves 4 -o p.json")
    assert (tmp_path / "p.json").read_text() != before
    assert "another name" in cli("rebalance p.json --max-moves 4 -o results/moves.csv", 2).err


def test_a_script_whose_drawing_fails_keeps_its_table(cli, tmp_path):
    def measure():
        return pd.DataFrame({"x": [1, 2]})

    with pytest.raises(ZeroDivisionError):
        save_experiment("drift", measure, lambda table: 1 / 0, tmp_path, "png")
    assert (tmp_path / "drift.csv").read_text() == "x\n1\n2\n"
    check_folder(tmp_path, ["drift.csv"], [], force=False)
    save_experiment("drift", measure, lambda table: panels()[0], tmp_path, "pdf")
    assert {path.name for path in tmp_path.iterdir()} == {"drift.csv", "drift.pdf"}
    (tmp_path / "drift.pdf").unlink()
    assert "drift.csv was not written" in cli("figures drift --out .", status=2).err


def test_our_table_of_servers_is_recognized_with_a_speed_column(cli, tmp_path):
    (tmp_path / "disks.csv").write_text("name,speed\na,1\nb,2\nc,2\n")
    compare(cluster="disks.csv", chunks=4, strategy="random", requests=200).servers.to_csv(
        tmp_path / "servers.csv", index=False
    )
    assert ",capacity,speed," in (tmp_path / "servers.csv").read_text()
    check_folder(tmp_path, ["servers.csv"], [], force=False)

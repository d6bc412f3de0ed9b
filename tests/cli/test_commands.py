"""What the commands do."""

import json
import signal
import subprocess
import sys
import urllib.request
from unittest import mock

import numpy as np
import pandas as pd
import pypsa
import pytest
from networks import hidden_pocket, two_jobs

from pypsa_jumuc import cli
from pypsa_jumuc.cli import executors


def test_from_requests_to_report(run, tmp_path):
    n = two_jobs((0, 0, 30, 30, 50, 50))
    n.export_to_csv_folder("grid")
    (tmp_path / "requests.csv").write_text("name;start;duration\nA;06.01.2025 04:00;2\n")
    code, out, err = run(
        "solve grid --requests requests.csv --dayfirst --output plan.nc --schedule plan.xlsx "
        "--maintenance optimize --crews 1 --solver-option random_seed=3 --json"
    )
    result = json.loads(out)
    assert (code, result["condition"]) == (0, "optimal")
    assert result["summary"]["upper_bound"] == pytest.approx(1600)
    assert result["schedule"][0]["shift_hours"] == -4
    assert "iteration 1" in err
    code, out, _ = run("assess plan.nc --json")
    assert (code, json.loads(out)["assessment"]["upper_bound"]) == (0, pytest.approx(1600))
    assert run("report plan.nc --output plan.html --samples 3")[0] == 0
    assert "Redispatched on 3 samples" in (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert {path.name for path in tmp_path.glob("*plan*")} == {"plan.nc", "plan.xlsx", "plan.html"}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve absent.nc --output out.nc", "absent.nc does not exist"),
        ("solve junk.nc --output out.nc", "Cannot read junk.nc as a PyPSA network"),
        ("solve absent.nc --output nowhere/out.nc", "the folder nowhere does not exist"),
        ("solve absent.nc --output out.txt", "must end in .nc"),
        ("solve n.nc --output out.nc --load-budget -1", "--load-budget is -1"),
        ("solve n.nc --output out.nc --requests absent.csv", "Cannot read absent.csv"),
        ("report n.nc --output out.html", "no robust plan. Run pypsa-jumuc solve first."),
        ("demo --hours 0", "--hours is 0"),
        ("solve n.nc --output out.nc --end-is return", "--end-is can only be used with --requests"),
        ("solve n.nc --output out.nc --coverage 0.8", "give both --forecast and --actual"),
        ("solve n.nc --output out.nc --executor many", "Give a number of workers"),
        ("solve n.nc --output out.nc --contingencies feder", "Did you mean 'feeder'"),
        ("solve n.nc --output out.nc --requests out.csv --schedule out.csv", "would overwrite"),
        ("jobs n.nc --requests absent.csv --column Unit", "Write THEIRS=OURS"),
        ("report n.nc --output out.html --sigma 2", "--sigma needs --samples N"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, tmp_path, command, words):
    (tmp_path / "junk.nc").write_text("no network")
    if " n.nc" in command:
        hidden_pocket().export_to_netcdf("n.nc")
    code, out, err = run(command)
    assert (code, out) == (2, "")
    assert words in err
    assert not list(tmp_path.glob("out*"))


def test_each_keyword_of_a_table_is_a_flag(run, tmp_path):
    two_jobs().export_to_netcdf("n.nc")
    (tmp_path / "list.csv").write_text(
        "Code;Start (CET);Back (CET);cost;Note\nA;06.01.2025 02:00;06.01.2025 04:00;1.500;x\n"
    )
    code, out, _ = run(
        "jobs n.nc --requests list.csv --column Code=name --column Back=end --column Note= "
        "--end-is return --timezone UTC --dayfirst --decimal , --encoding cp1252 --output out.nc"
    )
    row = " ".join(out.splitlines()[2].split())
    assert (code, row) == (0, "2 A 2025-01-06 01:00 2025-01-06 02:00 2 1,500")
    assert json.loads(run("jobs out.nc --json")[1])["jobs"][0]["cost"] == 1500


def test_adequacy_of_requests(run, tmp_path):
    n = two_jobs()
    n.generators["maintainable"], n.generators["forced_outage_rate"] = False, 0.1
    n.export_to_netcdf("n.nc")
    (tmp_path / "list.csv").write_text("name,start,duration\nA,2025-01-06 00:00,2\n")
    code, out, _ = run("adequacy n.nc --requests list.csv --output t.csv --figure f.png --json")
    # Load is lost only if every unit fails: two of them during the outage, else three.
    assert (code, json.loads(out)["adequacy"]["lole_hours"]) == (0, pytest.approx(0.02 + 0.004))
    assert pd.read_csv("t.csv").lolp.tolist() == pytest.approx([0.01] * 2 + [0.001] * 4)
    assert (tmp_path / "f.png").stat().st_size > 1000


def test_a_draft_is_written_and_called_unproven(run):
    two_jobs((0, 0, 30, 30, 50, 50)).export_to_netcdf("n.nc")
    code, out, _ = run("draft n.nc --crews 1 --schedule draft.csv --json")
    assert (code, json.loads(out)["summary"]["proven"]) == (0, False)
    assert pd.read_csv("draft.csv").set_index("name").start["A"] == "2025-01-06 00:00:00"


def test_own_series_and_draws_beyond_the_set_are_called_so(run, tmp_path):
    n = hidden_pocket()
    n.jumuc_optimize(load_budget=0.1)
    n.export_to_netcdf("n.nc")
    pd.DataFrame({"small": 60}, n.snapshots).to_csv("came.csv")
    for flags, words in (
        ("--samples came.csv", ["costs 26,520 on average", "your own series", "1 of them costs"]),
        ("--samples 2 --distribution normal", ["2 samples", "may go beyond the errors"]),
    ):
        assert run(f"report n.nc --output out.html {flags}")[0] == 0
        page = (tmp_path / "out.html").read_text(encoding="utf-8")
        assert [text for text in words if text not in page] == []


def test_errors_from_history_steer_the_plan(run, tmp_path):
    two_jobs().export_to_netcdf("n.nc")
    past = pd.DataFrame({"town": 50.0}, pd.date_range("2024-01-01", periods=24 * 200, freq="h"))
    past.to_csv("forecast.csv")
    (past + np.random.default_rng(0).uniform(-5, 5, past.shape)).to_csv("actual.csv")
    history = "n.nc --forecast forecast.csv --actual actual.csv --coverage 0.8 --json --output"
    code, out, _ = run(f"fit-errors {history} fitted.nc --figure band.png")
    fit = json.loads(out)
    reach = fit["half_widths"][0]["up"] * min(fit["fit"]["load_budget"], 1)
    assert (code, reach) == (0, pytest.approx(4, abs=0.4))
    assert (tmp_path / "band.png").exists()
    summary = json.loads(run(f"solve {history} plan.nc")[1])["summary"]
    assert summary["upper_bound"] == pytest.approx((50 + reach) * (4 * 10 + 2 * 20), rel=3e-3)


def test_executors_are_local_workers_or_a_given_cluster():
    with executors.opened("1") as pool:
        assert pool.submit(abs, -2).result(60) == 2
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster,
        executors.opened(cluster.scheduler_address) as client,
    ):
        assert client.submit(abs, -3).result(60) == 3


def test_other_exit_codes_and_an_atomic_write(run, tmp_path, monkeypatch):
    hidden_pocket().export_to_netcdf("n.nc")
    assert run("solve n.nc --output out.nc --time-limit 0.001")[0] == 1
    assert run("solve n.nc --output out.nc --no-certify")[0] == 3
    before = (tmp_path / "out.nc").read_bytes()

    def disk_full(self, path):
        path.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(pypsa.Network, "export_to_netcdf", disk_full)
    assert run("solve n.nc --output out.nc")[0] == 2
    assert (tmp_path / "out.nc").read_bytes() == before


def test_loading_a_network_asks_for_no_updates(run, monkeypatch):
    hidden_pocket().export_to_netcdf("n.nc")
    monkeypatch.setattr(urllib.request, "urlopen", urlopen := mock.Mock(side_effect=OSError))
    forget_the_last_check = pypsa.common._check_for_update.cache_clear
    with pypsa.option_context("general.allow_network_requests", True):
        forget_the_last_check()
        assert "holds no robust plan" in run("report n.nc --output out.html")[2]
        assert not urlopen.called
        forget_the_last_check()
        pypsa.Network("n.nc")  # Plain PyPSA does ask, so the mock stands in the right place.
        assert urlopen.called


def test_help_explains_flags_and_exit_codes(capsys):
    with pytest.raises(SystemExit):
        cli.main(["solve", "--help"])
    text = capsys.readouterr().out
    assert all(words in text for words in ("--load-budget", "--no-certify", "exit codes:"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_in_the_demo_saves_the_best_schedule(tmp_path):
    command = "demo --hours 24 --gap 1e-8 --time-limit 200 --output plan.nc".split()  # noqa: SIM905
    with subprocess.Popen(
        [sys.executable, "-m", "pypsa_jumuc", *command],
        cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
        # A shell starts background jobs with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:  # fmt: skip
        next(line for line in process.stderr if "gap" in line and "gap -" not in line)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    assert process.returncode == 130, err
    assert "G24" in out and "Wrote plan.nc" in out and "Traceback" not in err
    saved = pypsa.Network(tmp_path / "plan.nc")
    assert saved.jumuc.summary.condition == "user_interrupt"
    assert saved.jumuc.summary.certified
    assert saved.jumuc.validate().empty


def test_the_planners_day_as_json(run, tmp_path):
    n = two_jobs((0, 0, 30, 30, 50, 50))
    n.export_to_netcdf("grid.nc")
    assert run("solve grid.nc --crews 1 --output plan.nc")[0] == 0
    (tmp_path / "new.csv").write_text("ticket,unit,start,duration\n7,backup,2025-01-06 00:00,1\n")
    code, out, _ = run("check plan.nc --requests new.csv --json")
    found = json.loads(out)
    assert (code, found["check"][0]["verdict"], found["check"][0]["id"]) == (0, "rule", "7")
    assert [other["added_cost"] for other in found["alternatives"]] == [0, 0]
    code, out, _ = run("replan plan.nc --requests new.csv --move-cost 5 --output next.nc --json")
    assert (code, [change["change"] for change in json.loads(out)["changes"]]) == (0, ["new"])
    assert json.loads(run("compare next.nc plan.nc --json")[1])["in_all"]["added_cost"] == 0
    room = json.loads(run("headroom next.nc --freq h --json --figure room.png")[1])["headroom"]
    assert [row["limited_by"] for row in room].count("crews") == 5
    code, _, err = run("replan next.nc --now 2030-01-01 --output late.nc")
    assert code == 2 and "Nothing is left" in err and not (tmp_path / "late.nc").exists()


def test_help_loads_nothing_heavy():
    program = (
        "import contextlib, sys\n"
        "from pypsa_jumuc import cli\n"
        "with contextlib.suppress(SystemExit):\n"
        "    cli.main(['solve', '--help'])\n"
        "assert not {'numpy', 'pandas', 'pypsa'} & set(sys.modules)\n"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "--threads" in done.stdout


@pytest.mark.parametrize("order", ["pypsa, pypsa_jumuc", "pypsa_jumuc, pypsa"])
@pytest.mark.slow(after=1)
def test_the_network_gets_its_methods_in_either_order_of_imports(order):
    program = f"import {order}; n = pypsa.Network(); print(n.jumuc_optimize.__name__, n.jumuc)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).startswith("optim")

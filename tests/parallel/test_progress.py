import sys
import time
from argparse import ArgumentTypeError
from types import SimpleNamespace

import pytest

from hpc_qpv.cli.common import parse_duration, print_record
from hpc_qpv.core.diagnostics import Stopped
from hpc_qpv.engine.command import run_command
from hpc_qpv.parallel import progress, stopping
from hpc_qpv.store import read_record
from tests.launching import launch
from tests.release.test_release import RELEASE


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    return clock


def test_a_batch_log_gets_few_plain_lines(clock, capsys):
    shown = progress.choose_progress(True)
    for clock.now in range(3601):
        shown.update("null", 1000 * clock.now, 3_600_000)
        shown.refresh()
    captured = capsys.readouterr()
    lines = captured.err.splitlines()
    assert lines[0] == "[0:00:03] null: 3,000 of 3,600,000 (0%), 0:59:57 left"
    assert 12 <= len(lines) <= 25
    assert not captured.out


def test_a_terminal_gets_a_bar_with_the_stage_as_plain_text(clock, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    shown = progress.choose_progress(True)
    shown.update("pilot", 1, 2)
    shown.refresh()
    assert not capsys.readouterr().err
    clock.now = 2.0
    shown.update("[bold]scan", 1_500, 3_000)
    with shown.showing():
        shown.refresh()
    drawn = capsys.readouterr().err
    assert all(text in drawn for text in ("[bold]scan", "1,500 of 3,000", "\x1b["))


def test_open_mpis_pretended_terminal_gets_no_colours(capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    record = read_record(RELEASE / "fit.qpv.h5")
    print_record(record, as_json=False)
    coloured = capsys.readouterr().out
    monkeypatch.setenv("OMPI_COMM_WORLD_RANK", "0")
    print_record(record, as_json=False)
    plain = capsys.readouterr().out
    assert ("\x1b[" in coloured, "\x1b" in plain, "bootstrap" in plain) == (True, False, True)


def test_a_slow_original_fit_shows_progress_and_ends_with_the_wall_time(capsys, monkeypatch):
    monkeypatch.setattr(progress, "FIRST_LINE_SECONDS", 0.0)
    monkeypatch.setattr(stopping, "LONGEST_GRACE_SECONDS", 1.0)
    with pytest.raises(Stopped, match="wall time"):
        run_command(lambda: time.sleep(600), walltime=3600, spent=3600, progress=True)
    assert "reading and fitting" in capsys.readouterr().err


def test_the_wall_time_counts_from_the_start_of_the_process():
    script = "import time; time.sleep(0.5); from hpc_qpv.parallel import stopping as s; "
    assert float(launch(None, "-c", f"{script} print(s.seconds_since_launch())").stdout) >= 0.5


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("600", 600),
        ("1.5", 1.5),
        ("90m", 5400),
        ("12h", 43200),
        ("01:30:05", 5405),
        ("2-00:00:01", 172801),
    ],
)
def test_wall_times(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "0", "-5", "12:30", "soon", "nan", "1:75:00"])
def test_what_is_no_wall_time_is_refused(text):
    with pytest.raises(ArgumentTypeError, match="is not a time"):
        parse_duration(text)

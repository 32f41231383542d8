"""The flags for reading a file."""

import inspect
import re
import shlex
import subprocess
import sys

import pytest
import typer

import hmoments_jax as hm
from hmoments_jax.cli.app import app
from hmoments_jax.cli.reading import Holdings, Reading, in_flags, with_reading_flags
from hmoments_jax.core.errors import Option
from tests.data.samples import CLEAN, LONG, RETURNS, with_dates, with_values
from tests.support import ROOT

OPTIONS = dict(list(inspect.signature(hm.read_returns).parameters.items())[1:])


def commands(group):
    for command in group.commands.values():
        yield from commands(command) if hasattr(command, "commands") else [command]


def test_every_command_with_a_file_has_every_option_of_the_reader():
    expected = {f"--{name.replace('_', '-')}": option.default for name, option in OPTIONS.items()}
    readers = [
        {flag: parameter.default for parameter in command.params for flag in parameter.opts}
        for command in commands(typer.main.get_command(app))
        if any(parameter.name == "file" for parameter in command.params)
    ]
    assert len(readers) >= 4
    for flags in readers:
        assert expected.items() <= flags.items()


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        (with_values([1.2, -2.5, 0.8]), "--units percent"),
        (with_values([0.85, 0.86, 0.84]), "--kind prices"),
        (CLEAN.replace("0.004", ""), "--missing drop"),
        (with_dates("01/01/2024", "01/02/2024", "01/03/2024"), "--date-order dmy"),
        (with_values([0, "-1.000", 0], separator=";"), "--decimal '.'"),
        (f"First\n{CLEAN}Second\n{CLEAN}", "--table 1"),
        (LONG.assign(**{"it's r": 0.0}).to_csv(), "--field " + shlex.quote("it's r")),
        (LONG.assign(x="y").to_csv().replace("ticker", "a b"), "--asset-column 'a b'"),
        (
            with_values([0.01, "", ""], ["", 0.01, -0.02]).replace("B", '"B, C"'),
            "--columns '\"B, C\"'",
        ),
    ],
    ids=lambda value: value.split()[0] if value.startswith("--") else "",
)
def test_the_advice_of_an_error_can_be_pasted(hmoments, tmp_path, text, flag):
    path, read = tmp_path / "file.csv", []
    path.write_text(text)
    outcome = hmoments("report", path)
    assert (outcome.code, outcome.out) == (2, "")
    assert flag in outcome.err
    assert not re.search(rf"({'|'.join(OPTIONS)})=", outcome.err)

    def command(*, reading: Reading):
        read.append(reading.load(path))

    probe = typer.Typer()
    probe.command()(with_reading_flags(command))
    probe([*shlex.split(flag), *["--units=fraction"] * ("decimal" in flag)], standalone_mode=False)
    assert len(read[0]) >= 2


def test_a_name_is_not_taken_for_advice():
    cause = "French's file has no asset 'table=2'. Pass "
    message = hm.errors.InputError(
        cause, Option("units", "percent"), " or ", Option("table", 1), "."
    )
    assert str(message) == f"{cause}units='percent' or table=1."
    expected = "French's file has no asset 'table=2'. Pass --units percent or --table 1."
    assert in_flags(message) == expected


def test_flags_without_a_file_are_refused(hmoments):
    outcome = hmoments("report", "--sheet", "Data")
    assert outcome.code == 2
    assert "(--sheet) need a FILE" in outcome.err


def test_a_second_file_is_read_whole(tmp_path, capsys):
    path = tmp_path / "factors.csv"
    path.write_text(with_values([1, -2, 3]))
    reading = Reading(units="percent", columns="X", table=2)
    assert reading.load_second(path)["A"].tolist() == [0.01, -0.02, 0.03]
    assert "Read 3 monthly returns" in capsys.readouterr().err
    path.write_text(f"First\n{CLEAN}Second\n{CLEAN}")
    with pytest.raises(ValueError, match="applies to FILE alone"):
        reading.load_second(path)


def test_help_loads_no_heavy_library():
    script = """
import sys
from hmoments_jax.cli.app import app
app(["report", "--help"], standalone_mode=False)
assert not {"jax", "numpy", "pandas", "pyarrow"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Reading the file" in done.stdout


def test_holdings_are_named_as_the_returns_are(tmp_path, capsys):
    path = tmp_path / "holdings.csv"
    path.write_text("Ticker,Name,Value\nX,A,4.5\nY,B,3\n")
    weights = Holdings(weights_column="Value", weights_normalize=True).load(path, RETURNS)
    assert weights.to_dict() == {"A": 0.6, "B": 0.4}
    assert "by the names in 'Name'" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="750%") as doubts:
        Holdings(weights_column="Value").load(path, RETURNS)
    assert "--weights-units percent" in in_flags(doubts[0].message)


@pytest.mark.parametrize("command", ["report", "var-backtest"])
def test_the_advice_on_holdings_names_their_flags(hmoments, tmp_path, command):
    (file := tmp_path / "file.csv").write_text(CLEAN)
    (held := tmp_path / "holdings.csv").write_text("Ticker,Name,Value\nA,x,600\nB,y,400\n")
    given = command, file, "--weights", held
    assert "--weights-column Value." in hmoments(*given).err
    assert "--weights-normalize." in hmoments(*given, "--weights-column", "Value").err
    assert "Add --weights FILE" in hmoments(command, file, "--weights-normalize").err

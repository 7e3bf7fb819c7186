"""The command line. It imports nothing heavy until a command runs."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ..common.notices import ECTWarning


def _parser() -> argparse.ArgumentParser:
    """Return the parser of the command line."""
    parser = argparse.ArgumentParser(
        prog="dml-ect",
        description="Estimate a treatment's effect from a single-arm trial and external controls when patients drop "
        "out, and see how far the assumptions can fail before the conclusion changes.",
    )
    parser.add_argument("--version", action="version", version=f"dml-ect {version('dml-ect')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, out: str | None, kind: str = "DIR") -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.", allow_abbrev=False)
        if out is not None:
            added.add_argument("--out", type=Path, metavar=kind, help=f"where to write (default: {out})")
        added.add_argument("--debug", action="store_true", help="show the traceback of an error")
        return added

    command("demo", "analyse a simulated trial", "results/demo")
    init = command("init", "write a starter config for a data file", "the file's name with .yaml, here", "FILE")
    init.add_argument("datafile", type=Path, metavar="DATAFILE")
    init.add_argument("--table", metavar="NAME", help="the worksheet or table, where there are several")
    init.add_argument("--encoding", metavar="NAME", help="such as cp1251")
    init.add_argument("--delimiter", metavar="CHARACTER", help="what separates the fields; 'tab' is a tab")
    init.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    init.add_argument("--date-format", metavar="FORMAT", help="such as DD/MM/YYYY, if dates can be read in two ways")
    init.add_argument("--header-row", type=int, metavar="LINE", help="the line that names the columns")
    init.add_argument("--last-row", type=int, metavar="LINE", help="the table's last line")
    check = command("check", "look at a config's data and design, without any outcome", "nothing is written")
    plan = command("plan", "calculate a trial's sample size from its controls", "results/ and the config's name")
    analyze = command("analyze", "run the analysis in a config and write its report", "results/ and the config's name")
    analyze.add_argument("--plan", type=Path, metavar="PATH", help="a plan.json, to list departures from it")
    compare = command("compare", "compare the entries under a config's learners", "results/ and the config's name")
    compare.add_argument("--blind", action="store_true", help="use none of the trial's outcomes, and give no estimate")
    for reading in (plan, check, analyze, compare):
        reading.add_argument("config", type=Path, metavar="CONFIG")
        reading.add_argument(
            "--data", type=Path, metavar="PATH", help="the data file to use, or the folder with all of them"
        )
    simulate = command("simulate", "run or resume a simulation study", "results/ and the config's name")
    simulate.add_argument("config", type=Path, metavar="CONFIG")
    simulate.add_argument("--jobs", type=int, metavar="N", help="worker processes (default: one a core)")
    simulate.add_argument("--engine", choices=("joblib", "dask"), help="what runs the replicates")
    simulate.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to use instead of a local cluster")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    arguments = vars(_parser().parse_args(argv))
    name, debug = arguments.pop("command"), arguments.pop("debug")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a column's name must not fail on a narrow console
    try:
        from . import commands

        with warnings.catch_warnings():
            if name != "simulate":
                warnings.simplefilter("ignore", ECTWarning)  # the summary prints them
            getattr(commands, name)(**arguments)
    except KeyboardInterrupt:
        print("dml-ect: interrupted. Earlier results are intact.", file=sys.stderr)
        return 130
    except Exception as error:
        if debug:
            raise
        expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
        message = str(error) if expected else f"{error!r}. Run again with --debug for the traceback."
        message = "This computer ran out of memory." if isinstance(error, MemoryError) else message
        print(f"dml-ect: error: {message}", file=sys.stderr)
        return 1
    return 0

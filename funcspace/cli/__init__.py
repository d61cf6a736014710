"""The `funcspace` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NoReturn

from funcspace.cli import reproduce, study


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"funcspace: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="funcspace", description="Operator inclusions on function spaces.")
    parser.add_argument("--version", action="version", version=version("funcspace"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser(
        "list", help="name the reproductions and the built-in problems"
    ).set_defaults(run=_list)
    for name, module in (("reproduce", reproduce), ("study", study)):
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.add_argument(
            "--output",
            type=Path,
            default=Path("funcspace-output"),
            metavar="FOLDER",
            help="where tables and figures go (default: %(default)s)",
        )
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
        command.set_defaults(run=module.run)
    return parser


def _list(arguments: argparse.Namespace) -> int:
    print("funcspace reproduce NAME")
    for name, example in reproduce.REPRODUCTIONS.items():
        print(f"  {name:13}{example.__doc__}")
    print("\nfuncspace study NAME")
    print(*(f"  {name}" for name in study.CASES), sep="\n")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. A mistake gives one line on standard error, and the exit status 2."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a console may lack the mathematical symbols
    arguments = _parser().parse_args(argv)
    try:
        status: int = arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("funcspace: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if getattr(arguments, "traceback", False):
            raise
        kind = "" if type(error) in (ValueError, TypeError) else f"{type(error).__name__}: "
        print(f"funcspace: {kind}{' '.join(str(error).split())}", file=sys.stderr)
        return 2
    return status

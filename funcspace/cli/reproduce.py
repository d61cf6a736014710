"""Compute a paper's table beside the published one, and draw its figures."""

import argparse

from discretizations.support.arguments import integer, unknown_name
from funcspace.output.figures import save_figure
from funcspace.papers import REPRODUCTIONS, Options

__all__ = ["REPRODUCTIONS", "add_arguments", "run"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="one of `funcspace list`, or all")
    parser.add_argument("--full", action="store_true", help="run all the paper's sizes")
    parser.add_argument(
        "--adaptive", action="store_true", help="add AdaptiveChebyshev to tan-cho-5.2"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the random examples (default: 0)")
    parser.add_argument("--draws", type=int, help="how many random problems of each size")


def run(arguments: argparse.Namespace) -> int:
    if arguments.name not in (*REPRODUCTIONS, "all"):
        raise ValueError(unknown_name("example", arguments.name, (*REPRODUCTIONS, "all")))
    draws = None if arguments.draws is None else integer("--draws", arguments.draws)
    options = Options(
        arguments.full, arguments.adaptive, integer("--seed", arguments.seed, 0), draws
    )
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in REPRODUCTIONS if arguments.name == "all" else [arguments.name]:
        table, figures = REPRODUCTIONS[name](options)
        paths = [arguments.output / f"{name}.csv"]
        table.save(paths[0])
        for kind, figure in figures.items():
            paths.append(arguments.output / f"{name}-{kind}.png")
            save_figure(figure, paths[-1])
        print(table, f"Wrote {', '.join(map(str, paths))}\n", sep="\n")
    return 0

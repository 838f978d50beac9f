"""The command line that the scripts here share."""

import argparse
import asyncio
import sys
from pathlib import Path

from sepleq_actors import SepleqError


def run(main, about, file_help=None, engine="compiled"):
    """Call `main(arguments)`, and exit with 0 if it gives true, 1 if not, 2 on bad input."""
    parser = argparse.ArgumentParser(description=about)
    if file_help:
        parser.add_argument("file", nargs="?", type=Path, help=f"{file_help}; by default, made up")
    parser.add_argument("--out", type=Path, default=Path("results"), help="the plot's folder")
    parser.add_argument("--format", default="png", choices=["png", "svg", "pdf"])
    if engine:
        parser.add_argument("--engine", default=engine, choices=["actors", "compiled"])
    arguments = parser.parse_args()
    arguments.plot = arguments.out / f"{Path(sys.argv[0]).stem}.{arguments.format}"
    try:
        succeeded = asyncio.run(main(arguments))
    except (SepleqError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    sys.exit(0 if succeeded else 1)


def show(results, cost="numbers_sent"):
    unit = cost.removesuffix("sent").strip("_") or "messages"
    for label, result in results.items():
        sent = f"{getattr(result.messages, cost):>13,} {unit} sent"
        print(
            f"{label:<28}{result.status:<11}{result.steps:>9,} steps   "
            f"error {result.relative_error:.1e}   {sent}"
        )

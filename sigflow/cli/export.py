"""Write C that solves the program in a file, or that runs a saved graph."""

import argparse
import re
from pathlib import Path
from typing import Any

import sigflow as sf
from sigflow.cli import graphs, options, terminal

_FOR_PROGRAMS = ("varying", "method", "tol")
_MOST_INDEX = 10**7


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="an LP or a QP in any format, or a saved graph")
    add("--output", required=True, metavar="FOLDER", help="where NAME.h and NAME.c go")
    add("--name", help="of the files, and the prefix in them (default: from FILE)")
    add("--dtype", choices=("float64", "float32"), help="(default: float64)")
    add("--max-size", type=options.count, metavar="BYTES", help="flash and RAM (default: 16 MiB)")
    add = parser.add_argument_group("for a program").add_argument
    summary = "parameters, such as rhs=0:12 or c=0,4; may be repeated"
    add("--varying", action="append", metavar="KIND=INDICES", help=summary)
    add("--method", choices=("tracing", "loop"), help="(default: tracing, if it fits)")
    add("--tol", type=float, help="the largest relative residual (default: 1e-7, or 1e-4 in float)")
    add("--relax", action="store_true", help="let integer variables be fractions")
    add = parser.add_argument_group("for a graph").add_argument
    add("--bits", type=options.count, metavar="N", help="quantise it to words of N bits")
    add("--bound", type=float, help="with --bits, the largest magnitude of an input (default: 1)")
    add("--seed", type=options.count, metavar="N", help="for delays, links and noise (default: 0)")
    graphs.add_functions_argument(parser)
    options.add_limit_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    is_graph, folder = graphs.is_saved_graph(arguments.file), Path(arguments.output)
    for option in options.given(arguments, *_FOR_PROGRAMS if is_graph else ("bits", "seed")):
        raise sf.InputError(f"--{option} is for a {'program' if is_graph else 'saved graph'}")
    if arguments.bound is not None and arguments.bits is None:
        raise sf.InputError("--bound needs --bits")
    if folder.exists() and not folder.is_dir():
        raise sf.InputError(f"cannot write in {folder}: it is not a folder")
    name = _name_of(arguments.file) if arguments.name is None else arguments.name
    if folder.exists():
        for suffix in ".h", ".c":
            options.require_writable(str(folder / f"{name}{suffix}"), arguments.file)
    keywords = options.given(arguments, "dtype", "method", "tol", "seed")
    if arguments.varying:
        keywords["varying"] = _varying(arguments.varying)
    if arguments.max_size is not None:
        keywords["max_bytes"] = arguments.max_size
    model: Any = graphs.read_graph(arguments) if is_graph else options.read_problem(arguments)
    if arguments.bits is not None:
        blocks = model.blocks.items() if arguments.bound is not None else ()
        bounds = {key: arguments.bound for key, each in blocks if isinstance(each, sf.blocks.Input)}
        model = model.quantize(sf.FixedPoint(arguments.bits), bounds=bounds)
        print(model.quantization, end="\n\n")
    try:
        found = sf.export_c(model, folder, name, **keywords)
    except sf.InputError as error:
        raise sf.InputError(str(error).replace("max_bytes", "--max-size")) from None
    sizes = {"flash": f"about {found.flash:,} bytes", "RAM": f"{found.ram:,} bytes"}
    terminal.print_fields({"header": str(found.header), "source": str(found.source)} | sizes)
    return terminal.SETTLED


def _name_of(path: str) -> str:
    stem = "_".join(re.findall("[A-Za-z0-9]+", Path(path).name.partition(".")[0]))[:32]
    return stem if stem[:1].isalpha() else f"model_{stem}".rstrip("_")


def _varying(words: list[str]) -> dict[str, list[int]]:
    varying: dict[str, list[int]] = {}
    for word in words:
        kind, _, listed = word.partition("=")
        for part in listed.split(","):
            if not (ends := re.fullmatch(r"([0-9]{1,8})(?::([0-9]{1,8}))?", part)):
                raise sf.InputError(f"--varying takes a form such as rhs=0:12,20, not {word!r}")
            start = int(ends[1])
            stop = start + 1 if ends[2] is None else int(ends[2])
            if not start < stop <= _MOST_INDEX:
                raise sf.InputError(f"--varying has the empty or impossible range {part}")
            varying.setdefault(kind, []).extend(range(start, stop))
    return varying

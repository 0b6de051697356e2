"""The `panotrack` command. Each subcommand's module is imported only when it runs, so that help is instant."""

import argparse
import gc
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from . import __version__
from .errors import BrokenInstallError, InputError, describe, import_own, log
from .process import tune


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"panotrack: error: {message}; see '{self.prog} --help'\n")


def _size(text: str) -> tuple[int, int]:
    try:
        width, height = map(int, text.lower().split("x"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"write it like 240x180, not '{text}'") from None
    return width, height


def _add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, help="a bag, a dataset folder, or a text, NumPy, MATLAB, HDF5, AEDAT, .raw or .dat file"
    )
    parser.add_argument(
        "--calib",
        type=Path,
        metavar="FILE",
        help="calibration; by default the bag's own, or calib.txt beside the input. FILE:NAME picks a rig's camera",
    )
    parser.add_argument(
        "--focal", type=float, metavar="PIXELS", help="focal length, for a first try without a calibration"
    )
    parser.add_argument("--fov", type=float, metavar="DEGREES", help="horizontal field of view, likewise")
    parser.add_argument(
        "--model",
        choices=("plumb_bob", "equidistant"),
        help="the lens model, where the calibration names none; a fisheye's is equidistant",
    )
    parser.add_argument("--topic", help="the event topic or camera, where the input holds several")
    parser.add_argument(
        "--imu", metavar="FILE_OR_TOPIC", help="IMU samples; by default the input's own, or imu.txt beside it"
    )
    parser.add_argument(
        "--columns", metavar="NAMES", help="the order of unnamed columns, such as t,y,x,p; _ skips a column"
    )
    parser.add_argument("--size", type=_size, metavar="WxH", help="sensor size, where the input does not state it")
    parser.add_argument(
        "--time-unit", choices=("s", "ms", "us", "ns"), help="unit of the input's times, where it is ambiguous"
    )


def _add_span(parser: argparse.ArgumentParser, origin: str) -> None:
    parser.add_argument("--start", type=float, metavar="SECONDS", help=f"begin this long after the first {origin}")
    parser.add_argument("--end", type=float, metavar="SECONDS", help="end there; either may be a stamp since 1970")


def _add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    parser.add_argument("--config", type=Path, metavar="YAML", help="settings, plain or as a ROS parameter file")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="one setting; may be repeated")
    _add_span(parser, "event")


def _add_alignment(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--align",
        choices=("fit", "first", "none"),
        default="fit",
        help="turn the poses into the ground truth's world by a fit to all of them, by the first, or not (%(default)s)",
    )


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="panotrack", description="Orientation and panoramas from an event camera.")
    top.add_argument("--version", action="version", version=f"panotrack {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    track = commands.add_parser("track", help="track a recording and build its panorama")
    _add_recording(track)
    _add_settings(track)
    track.add_argument(
        "--map", type=Path, metavar="FILE", help="start from a saved map.npz; --set freeze_map=true keeps it as it is"
    )
    track.add_argument(
        "--mask", type=Path, metavar="FILE", help="an image of the sensor's size, in which black is ignored"
    )
    track.add_argument(
        "--score", action="store_true", help="then score against the recording's ground truth, fitting the time offset"
    )

    track.add_argument(
        "--refine", action="store_true", help="then solve the whole run, and draw the panoramas again from the result"
    )
    track.add_argument("--truth", metavar="FILE_OR_TOPIC", help="the ground truth for --score, which it implies")
    _add_alignment(track)
    track.add_argument("--json", action="store_true", help="score, and print nothing but the scores on standard output")
    track.add_argument("--video", type=Path, metavar="FILE", help="also film the run, as .mp4, .mov, .mkv or .webm")

    dataset = commands.add_parser(
        "dataset",
        help="track a folder of sequences, and print the table of their errors",
        epilog="The Event-Camera Dataset is at https://rpg.ifi.uzh.ch/davis_data.html",
    )
    dataset.add_argument("folder", type=Path, help="holds a bag or an unpacked folder for each sequence")
    _add_settings(dataset)
    dataset.add_argument("--calib", type=Path, metavar="FILE", help="one calibration for all; by default their own")
    dataset.add_argument("--mask", type=Path, metavar="FILE", help="one mask for all, in which black is ignored")
    dataset.add_argument(
        "--format", choices=("markdown", "latex", "csv"), default="markdown", help="of the table (%(default)s)"
    )
    defaults = vars(track.parse_args(["input", "--out", "out"]))
    dataset.set_defaults(**{name: value for name, value in defaults.items() if name not in ("input", "out")})

    score = commands.add_parser("eval", help="score a result against ground truth, and plot it")
    score.add_argument("result", type=Path, nargs="+", help="result folders, TUM files or bags of the node")
    score.add_argument("truth", type=Path, help="a TUM file, a bag with PoseStamped, or a dataset folder")
    score.add_argument("--topic", help="the truth's topic in a bag, or /tf, or /tf:FRAME")
    score.add_argument(
        "--time-unit", choices=("s", "ms", "us", "ns"), help="unit of the ground truth's times, where it is ambiguous"
    )
    score.add_argument(
        "--time-offset", type=float, metavar="SECONDS", help="added to the result's times; by default it is fitted"
    )
    score.add_argument("--fit-time-offset", action="store_true", help="refine a given offset by up to 0.1 s")
    score.add_argument(
        "--delta", type=float, default=1.0, metavar="SECONDS", help="the span of the relative error (%(default)s)"
    )
    _add_alignment(score)
    _add_span(score, "pose of the ground truth")
    score.add_argument(
        "--out", type=Path, metavar="DIR", help="folder for the scores and plots; by default the result's"
    )

    simulate = commands.add_parser("simulate", help="make a recording with ground truth")
    simulate.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the recording")
    simulate.add_argument(
        "--scene", default="town", help="town, shapes, curtains, or the path of a 360-degree photograph (%(default)s)"
    )
    simulate.add_argument("--camera", default="davis240", help="dvs128, davis240, davis346, vga or hd (%(default)s)")
    simulate.add_argument("--seconds", type=float, default=5.0, help="duration (%(default)s)")
    simulate.add_argument(
        "--shake", type=float, default=150.0, metavar="DEG/S", help="peak speed of the shaking (%(default)s)"
    )
    simulate.add_argument(
        "--turn", type=float, default=0.0, metavar="DEG/S", help="steady turn to the right (%(default)s)"
    )
    simulate.add_argument("--contrast", type=float, default=0.4, help="log-brightness step of an event (%(default)s)")
    simulate.add_argument(
        "--noise", type=float, default=0.2, metavar="HZ", help="background events of each pixel (%(default)s)"
    )
    simulate.add_argument(
        "--room",
        type=float,
        default=0.0,
        metavar="METRES",
        help="hold the camera by hand, this far from the nearest wall",
    )
    simulate.add_argument("--imu", action="store_true", help="also write imu.txt, from a biased and late IMU")
    simulate.add_argument("--seed", type=int, default=0, help="chooses the path and the noise (%(default)s)")

    _add_recording(commands.add_parser("info", help="describe a recording"))

    convert = commands.add_parser("convert", help="write a recording as a ROS 2 bag")
    _add_recording(convert)
    _add_span(convert, "event")
    convert.add_argument("--out", type=Path, required=True, metavar="DIR", help="the new bag's folder")
    convert.add_argument(
        "--storage", choices=("sqlite3", "mcap"), default="sqlite3", help="the bag's file format (%(default)s)"
    )

    compiling = commands.add_parser("compile", help="compile the tracker now, so that its first start need not")
    compiling.add_argument(
        "--portable", action="store_true", help="for any processor of this architecture, as in a container's image"
    )
    commands.add_parser("check-gpu", help="compare the GPU's grey levels with the CPU's, and time both")
    return top


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    tune()
    logging.basicConfig(format="panotrack: %(message)s")
    log.setLevel(logging.INFO)
    try:
        return int(import_own(f".commands.{arguments.command.replace('-', '_')}").run(arguments))
    except (InputError, BrokenInstallError, OSError, MemoryError) as error:
        print(f"panotrack: error: {describe(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def console() -> int:
    # Importing Numba makes 200,000 objects. Walking them again and again, and at exit, costs a fifth of the start-up.
    gc.set_threshold(500_000)
    status = main()
    gc.freeze()
    return status

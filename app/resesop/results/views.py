"""The files of a result folder that are for viewing. A failure in one is only a warning."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from resesop.launch import collector_paused
from resesop.results import worker
from resesop.results.export import write_fields_vtu
from resesop.results.files import atomic_path
from resesop.results.result import Result
from resesop.results.section import SECTION_FILE, write_section
from resesop.results.states import state_files
from resesop.results.tables import PREDICTIONS_FILE, write_predictions
from resesop.results.timer import WritingTimer
from resesop.results.vtu import VtuWriter

if TYPE_CHECKING:
    from resesop.results.report import Report

logger = logging.getLogger(__name__)


def write_views(result: Result, folder: Path, timer: WritingTimer, *, is_new: bool = True) -> None:
    """Write the VTU files, the tables, reconstruction.png and report.html.

    Only a new result gets its states and its predictions, since intervals do not change them.
    """
    vtu = VtuWriter(result.mesh)
    files: dict[str, Callable[[Path], object]] = {
        "fields.vtu": partial(write_fields_vtu, result, vtu)
    }
    if "survey" in result.summary:
        files[SECTION_FILE] = partial(write_section, result)
    if is_new:
        files |= {PREDICTIONS_FILE: partial(write_predictions, result), **state_files(result, vtu)}
    # Compression releases the interpreter's lock, so it runs beside the drawing.
    with collector_paused(), ThreadPoolExecutor(1) as thread:
        for name, write in files.items():
            thread.submit(write_view, folder / name, write)
        # The worker needs only the names of the states.
        drawable = replace(result, states={name: u[:0] for name, u in result.states.items()})
        for name, drawn in worker.call(partial(_draw, drawable, timer)).items():
            if isinstance(drawn, str):
                _warn(folder / name, drawn)
            else:
                write_view(folder / name, partial(Path.write_bytes, data=drawn))


def prepare_drawing() -> None:
    """Load the modules, templates and fonts of a report, as a worker does while it waits."""
    from resesop.results.drawing.panels import Panels, figure_style
    from resesop.results.page import compile_templates

    import_module("resesop.results.report")
    compile_templates()
    with figure_style():
        panels = Panels()
        panels.panel("title", xlabel="label")
        panels.png()


def _draw(result: Result, timer: WritingTimer) -> dict[str, bytes | str]:
    """Return for each file its contents, or as a text the error that prevented them."""

    @cache
    def report() -> "Report":
        from resesop.results.report import Report

        return Report(result)

    def page() -> bytes:
        report().draw()
        timer.count(result.summary)  # The page states the time up to here.
        return report().page()

    return {
        "reconstruction.png": _attempt(lambda: report().picture()),
        "report.html": _attempt(page),
    }


def _attempt(draw: Callable[[], bytes]) -> bytes | str:
    try:
        return draw()
    except Exception as error:
        return repr(error)


def write_view(path: Path, write: Callable[[Path], object]) -> None:
    """Write a file atomically, or else log a warning."""
    try:
        path.parent.mkdir(exist_ok=True)
        with atomic_path(path) as temporary:
            write(temporary)
    except Exception as error:
        _warn(path, repr(error))


def _warn(path: Path, error: str) -> None:
    logger.warning("%s was not written (%s). The result is kept.", path, error)

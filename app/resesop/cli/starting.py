"""Commands for getting started."""

import shlex
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from resesop.cli.examples import CASES_AND_STUDIES, DEFAULT_EXAMPLE
from resesop.cli.terminal import console_logging, is_first_rank
from resesop.errors import InputError
from resesop.launch import rank_from_launcher

_WIDTH = 100


@CASES_AND_STUDIES.in_help
def init(
    name: str | None = None,
    /,
    *,
    mesh: Path | None = None,
    data: Path | None = None,
    out: Path | None = None,
    lists: Annotated[bool, Parameter(name="--list")] = False,
) -> None:
    """Write a case to edit: a copy of an example, or a draft for your own mesh and table.

    The examples are:

    {examples}

    Parameters
    ----------
    name
        The name of the example. By default bump.
    mesh
        Your mesh file. Give it with --data, and without the name of an example.
    data
        Your table of readings.
    out
        The folder for the files. By default ./NAME, or for your own case the current folder.
    lists
        List the examples, and write nothing.
    """
    if lists:
        CASES_AND_STUDIES.show()
    elif mesh is None and data is None:
        name = DEFAULT_EXAMPLE if name is None else name
        _copy_example(CASES_AND_STUDIES.file_of(name), out or Path(name))
    elif mesh is None or data is None or name is not None:
        raise InputError(
            "Give both --mesh and --data for a case of your own, or only the name of an example. "
            "A survey or a tank needs no mesh: start from `resesop init ert` or `resesop init eit`."
        )
    elif is_first_rank():
        _draft(mesh, data, out or Path())


def _copy_example(file: Path, folder: Path) -> None:
    if not is_first_rank():
        return
    sources = sorted(path for path in file.parent.iterdir() if path.is_file())
    copies = {folder / source.name: source.read_bytes() for source in sources}
    _write_new(copies, folder)
    print(f"Wrote {', '.join(map(str, copies))}. Edit, then:")
    command = "study" if file.name == "study.toml" else "run"
    _print_command(command, folder / file.name, "--out", folder / "result")


def _draft(mesh: Path, data: Path, folder: Path) -> None:
    from resesop.case.open_values import FILL_IN
    from resesop.cli.draft import draft_case

    case = folder / "case.toml"
    with console_logging(False):  # `check` and `run` give the warnings that concern the case
        draft = draft_case(mesh, data, folder)
    try:
        _write_new({case: draft.text.encode()}, folder)
    except UnicodeEncodeError:
        raise InputError(f"The path {mesh} or {data} is not UTF-8 text. Rename it.") from None
    print(f"Wrote {case}. From your files:")
    _print_entries(draft.found)
    print(f'\nOnly you know the rest. Replace each "{FILL_IN}" in the case:')
    _print_entries(draft.open_keys)
    print("\nCheck that this is right:")
    for note in draft.notes:
        print(textwrap.fill(note, _WIDTH, initial_indent="  - ", subsequent_indent="    "))
    print("\nThen:")
    _print_command("check", case)
    _print_command("run", case, "--out", folder / "result")


def _write_new(files: Mapping[Path, bytes], folder: Path) -> None:
    """Write the files into the folder, unless one of them exists."""
    from resesop.results.files import explain_write_errors

    with explain_write_errors(folder):
        if existing := [path for path in files if path.exists(follow_symlinks=False)]:
            raise InputError(f"{existing[0]} exists already. Choose another folder with --out.")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)


def _print_entries(entries: Mapping[str, str]) -> None:
    width = max(map(len, entries))
    for label, text in entries.items():
        start = f"  {label:{width}}  "
        print(textwrap.fill(text, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start)))


def _print_command(*arguments: str | Path) -> None:
    print(" ", shlex.join(["resesop", *map(str, arguments)]))


def doctor() -> int:
    """Check the installation, and say how to fix any problem."""
    from resesop.cli.doctor import run_checks

    if rank_from_launcher():
        raise InputError("The doctor starts its own ranks. Run it without mpirun.")
    all_passed = True
    for check in run_checks():
        all_passed &= not check.remedy
        print(f"{'FAIL' if check.remedy else 'ok':6}{check.subject:12}{check.text}", flush=True)
        if check.remedy:
            print(f"{'':18}{check.remedy}", flush=True)
    return 0 if all_passed else 1

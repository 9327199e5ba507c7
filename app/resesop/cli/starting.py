"""Commands for getting started."""

import shlex
import shutil
from pathlib import Path

from resesop.cli.running import EXAMPLES
from resesop.cli.terminal import is_first_rank
from resesop.errors import InputError
from resesop.launch import rank_from_launcher


def init(name: str = "bump", /, *, out: Path | None = None) -> None:
    """Copy the files of an example into a folder, for editing.

    Parameters
    ----------
    name
        The name of the example.
    out
        The folder for its files. By default ./NAME.
    """
    from resesop.results.files import explain_write_errors

    names = sorted({path.parent.name for path in EXAMPLES.glob("*/*.toml")})
    if name not in names:
        raise InputError(f"There is no example '{name}'. Choose from: {', '.join(names)}.")
    if not is_first_rank():
        return
    folder = out or Path(name)
    files = sorted(path for path in (EXAMPLES / name).iterdir() if path.is_file())
    copies = [folder / file.name for file in files]
    with explain_write_errors(folder):
        if existing := [copy for copy in copies if copy.exists(follow_symlinks=False)]:
            raise InputError(f"{existing[0]} exists already. Choose another folder with --out.")
        folder.mkdir(parents=True, exist_ok=True)
        for file, copy in zip(files, copies, strict=True):
            shutil.copyfile(file, copy)
    command, entry = ("study", "study.toml")
    if folder / entry not in copies:
        command, entry = ("run", "case.toml")
    print(f"Wrote {', '.join(map(str, copies))}. Edit, then:")
    print(
        " ", shlex.join(["resesop", command, str(folder / entry), "--out", str(folder / "result")])
    )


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

"""Commands for getting started."""

import shlex
import shutil
from pathlib import Path

from resesop.cli.running import EXAMPLES
from resesop.cli.terminal import is_first_rank
from resesop.errors import InputError
from resesop.launch import announced_place


def init(name: str = "bump", /, *, out: Path | None = None) -> None:
    """Write an example to edit.

    Parameters
    ----------
    name
        Which example.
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
        if taken := [copy for copy in copies if copy.exists(follow_symlinks=False)]:
            raise InputError(f"{taken[0]} exists already. Choose another folder with --out.")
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
    """Check the installation, and say how to mend it."""
    from resesop.cli.doctor import examine

    if announced_place():
        raise InputError("The doctor starts its own ranks. Run it without mpirun.")
    healthy = True
    for finding in examine():
        healthy &= not finding.cure
        print(f"{'FAIL' if finding.cure else 'ok':6}{finding.subject:12}{finding.text}", flush=True)
        if finding.cure:
            print(f"{'':18}{finding.cure}", flush=True)
    return 0 if healthy else 1

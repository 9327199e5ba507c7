"""The examples that ship in the package. The first line of each one's TOML file describes it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from resesop.cli.terminal import is_first_rank
from resesop.errors import InputError, suggest

EXAMPLES = Path(__file__).parents[1] / "examples"
DEFAULT_EXAMPLE = "bump"


@dataclass(frozen=True)
class Examples:
    """The examples that have a file like `pattern`."""

    pattern: str

    @property
    def files(self) -> dict[str, Path]:
        return {path.parent.name: path for path in sorted(EXAMPLES.glob(f"*/{self.pattern}"))}

    def file_of(self, name: str) -> Path:
        if name not in self.files:
            hint = suggest(name, self.files)
            hint = f" {hint}" if hint.endswith("?") else ""
            raise InputError(f"There is no example '{name}'.{hint} Choose from:\n{self._table()}")
        return self.files[name]

    def show(self) -> None:
        if is_first_rank():
            print(self._table())

    def in_help[F: Callable[..., object]](self, command: F) -> F:
        """Put the examples in place of {examples} in a command's docstring."""
        lines = "\n    ".join(f"* `{name}`: {text}" for name, text in self._descriptions().items())
        command.__doc__ = (command.__doc__ or "").replace("{examples}", lines)
        return command

    def _descriptions(self) -> dict[str, str]:
        texts = {name: path.read_text(encoding="utf-8") for name, path in self.files.items()}
        return {name: text.partition("\n")[0].removeprefix("# ") for name, text in texts.items()}

    def _table(self) -> str:
        width = max(map(len, self.files))
        return "\n".join(f"  {name:{width}}  {text}" for name, text in self._descriptions().items())


CASES = Examples("case.toml")
CASES_AND_STUDIES = Examples("*.toml")

"""Let a model file import the Python files in its folder, without keeping them in sys.modules."""

import ast
import logging
import site
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import FileFinder, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from resesop.inputs.text import read_text

logger = logging.getLogger(__name__)

_OWN_PACKAGES = ("resesop", "pde_models")  # these may be installed outside site-packages


class Neighbours:
    """The modules beside one model file. Each instance reads them anew and has its own copies.

    An installed module comes before a neighbour of its name, because libraries that run meanwhile
    may import it too.
    """

    def __init__(self, model: Path) -> None:
        self.sources: dict[str, str] = {}  # of the files compiled so far, by their paths
        self._folder = model.parent
        names = _module_names(self._folder)
        self._names = {name for name in names if not _is_installed(name)}
        self._shadowed = names - self._names - {model.stem}
        self._modules: dict[str, ModuleType] = {}

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Within the block, make these modules replace any loaded ones of the same names."""
        others = self._take_loaded()
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            self._modules = self._take_loaded()
            sys.modules.update(others)

    def compile(self, source: str, path: str) -> CodeType:
        """Compile one of the user's files, and warn if an installed module shadows a neighbour."""
        self.sources[path] = source
        tree = ast.parse(source, path)
        for name in sorted(self._shadowed.intersection(_imported_names(tree))):
            logger.warning(
                "%s imports the installed module '%s', not the one of that name in %s. "
                "To import yours, rename it.",
                *(path, name, self._folder),
            )
        return compile(tree, path, "exec")

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Find a neighbour for Python's import system."""
        if not self._holds(name):
            return None
        neighbours = self

        class Loader(SourceFileLoader):
            # Cached bytecode would miss an edit within one second that keeps the file's length.
            def get_code(self, fullname: str) -> CodeType:
                return neighbours.compile(read_text(Path(self.path)), self.path)

        folder = next(iter(path or ()), str(self._folder))
        return FileFinder(folder, (Loader, [".py"])).find_spec(name)

    def _holds(self, module: str) -> bool:
        return module.partition(".")[0] in self._names

    def _take_loaded(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if self._holds(name)}


def _module_names(folder: Path) -> set[str]:
    """Return the names of the Python files in a folder, and of its folders that hold some."""
    names = {file.stem for file in folder.glob("*.py")}
    for package in {file.parent for file in folder.glob("*/*.py")}:
        # As in Python, a folder without __init__.py comes after any module of its name.
        if (package / "__init__.py").exists() or not _is_module_in(sys.path, package.name):
            names.add(package.name)
    return {name for name in names if name.isidentifier() and not name.startswith("__")}


def _is_installed(name: str) -> bool:
    # Other folders of sys.path do not count: one may be the folder of another case.
    folders = [*site.getsitepackages(), site.getusersitepackages()]
    folders += [each for each in sys.path if each.endswith(("site-packages", "dist-packages"))]
    return name in sys.stdlib_module_names or name in _OWN_PACKAGES or _is_module_in(folders, name)


def _is_module_in(folders: Sequence[str], name: str) -> bool:
    spec = PathFinder.find_spec(name, folders)
    return spec is not None and spec.origin is not None


def _imported_names(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]

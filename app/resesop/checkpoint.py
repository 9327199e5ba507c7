"""Store an iteration so that it can go on after a kill, on any number of ranks.

Each rank writes its own entries, with their keys, to a shard of a new generation. Replacing the
manifest then switches to that generation in one step, so a checkpoint is always whole.
"""

import json
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from petsc4py import PETSc

from pde_models.collective import Layout, from_root, on_root, together
from pde_models.model import PdeModel
from resesop.errors import InputError
from resesop.results.files import atomic_path, explain_write_errors
from resesop.solver.snapshot import Snapshot

FORMAT_VERSION = 1
_SPACES = ("parameters", "observations")


class Checkpoint:
    """The checkpoint in a result folder. `save` and `load` are collective."""

    def __init__(self, result_folder: Path) -> None:
        self.folder = result_folder / "checkpoint"
        self._manifest = self.folder / "manifest.json"

    def exists(self) -> bool:
        return self._manifest.exists()

    def remove(self) -> None:
        self._manifest.unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)

    def manifest(self) -> dict[str, Any]:
        with self._explain_damage():
            manifest: dict[str, Any] = json.loads(self._manifest.read_text(encoding="utf-8"))
            newer = manifest["format_version"] > FORMAT_VERSION
            if not newer and not {"fingerprint", "numbers", "shards"} <= manifest.keys():
                raise ValueError("its manifest is incomplete")
        if newer:
            raise InputError(f"{self.folder} is from a newer resesop. Upgrade to go on with it.")
        return manifest

    def save(self, model: PdeModel, snapshot: Snapshot, fingerprint: dict[str, str]) -> None:
        comm = model.parameters.comm
        generation = from_root(comm, lambda: uuid4().hex[:8])
        shards = [f"{generation}-{rank}.npz" for rank in range(comm.size)]
        arrays: dict[str, Any] = {}
        manifest = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, "shards": shards}
        for space in _SPACES:
            lists = getattr(snapshot, space)
            manifest[space] = {name: len(vectors) for name, vectors in lists.items()}
            arrays[space] = getattr(model, space).layout.keys
            for name, vectors in lists.items():
                arrays |= {f"{space}.{name}.{n}": v.array_r for n, v in enumerate(vectors)}
        try:
            with together(comm), explain_write_errors(self.folder):
                self.folder.mkdir(exist_ok=True)
                with atomic_path(self.folder / shards[comm.rank]) as path, path.open("wb") as file:
                    np.savez(file, **arrays)
            on_root(comm, lambda: self._switch_to(manifest | {"numbers": snapshot.numbers}))
        finally:
            on_root(comm, self._drop_other_generations)

    def load(self, model: PdeModel) -> Snapshot:
        comm = model.parameters.comm
        manifest = from_root(comm, self.manifest)
        snapshot = Snapshot(numbers=manifest["numbers"])
        for space in _SPACES:
            lists: dict[str, list[PETSc.Vec]] = getattr(snapshot, space)
            for name, count in manifest[space].items():
                lists[name] = [getattr(model, space).zeros() for _ in range(count)]
            with together(comm), self._explain_damage():
                self._fill(lists, space, getattr(model, space).layout, manifest["shards"])
        return snapshot

    def _fill(
        self, lists: dict[str, list[PETSc.Vec]], space: str, layout: Layout, shards: list[str]
    ) -> None:
        found = 0
        for name in shards:
            with np.load(self.folder / Path(name).name, allow_pickle=False) as shard:
                _, here, there = np.intersect1d(
                    layout.keys, shard[space], True, return_indices=True
                )
                found += len(here)
                for label, vectors in lists.items() if len(here) else ():
                    for n, vector in enumerate(vectors):
                        vector.array[here] = shard[f"{space}.{label}.{n}"][there]
        if found != len(layout.keys):
            raise ValueError("it does not fit this mesh and these data")

    def _switch_to(self, manifest: dict[str, Any]) -> None:
        with explain_write_errors(self.folder), atomic_path(self._manifest) as path:
            path.write_text(json.dumps(manifest), encoding="utf-8")

    def _drop_other_generations(self) -> None:
        current = {self._manifest.name, *self.manifest()["shards"]} if self.exists() else set()
        for path in self.folder.glob("*"):
            if path.name not in current:
                path.unlink(missing_ok=True)

    @contextmanager
    def _explain_damage(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"The checkpoint {self.folder} is damaged: {error}. Restore it from a backup, or "
                "start anew with --overwrite."
            ) from error

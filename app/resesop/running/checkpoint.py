"""Store an iteration so that it can resume after a kill, on any number of ranks.

Each rank writes its own entries, with their keys, to a shard of a new generation. Replacing the
manifest then switches to that generation in one step, so a checkpoint is always whole.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from petsc4py import PETSc

from pde_models.fem.collective import Layout, from_root, on_root, together
from pde_models.forward.model import PdeModel
from resesop.errors import InputError, option
from resesop.results.files import atomic_path, explain_write_errors
from resesop.results.folder import CHECKPOINT_MANIFEST
from resesop.solver.snapshot import Snapshot

FORMAT_VERSION = 1
_SPACES = ("parameters", "observations")
_SHARD = re.compile(r"(\..+\.)?[0-9a-f]{8}-\d+\.npz")  # whole, or still being written


class Checkpoint:
    """The checkpoint in a result folder. `save` and `load` are collective."""

    def __init__(self, result_folder: Path) -> None:
        self._manifest = result_folder / CHECKPOINT_MANIFEST
        self.folder = self._manifest.parent

    def exists(self) -> bool:
        return self._manifest.exists()

    def remove(self) -> None:
        """Delete the checkpoint, but nothing else that a folder of this name may hold."""
        with suppress(OSError):
            self._manifest.unlink(missing_ok=True)
            self._drop_other_generations()
            self.folder.rmdir()

    def manifest(self) -> dict[str, Any]:
        with self._explain_damage():
            manifest: dict[str, Any] = json.loads(self._manifest.read_text(encoding="utf-8"))
            newer = manifest["format_version"] > FORMAT_VERSION
            if not newer and not {"fingerprint", "numbers", "shards", *_SPACES} <= manifest.keys():
                raise ValueError("its manifest is incomplete")
        if newer:
            raise InputError(f"{self.folder} is from a newer resesop. Upgrade to go on with it.")
        return manifest

    def save(self, model: PdeModel, snapshot: Snapshot, fingerprints: dict[str, Any]) -> None:
        """Replace the checkpoint. `fingerprints` are further entries of its manifest."""
        comm = model.parameters.comm
        generation = from_root(comm, lambda: uuid4().hex[:8])
        shards = [f"{generation}-{rank}.npz" for rank in range(comm.size)]
        arrays: dict[str, Any] = {}
        manifest = {"format_version": FORMAT_VERSION, **fingerprints, "shards": shards}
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
            with (
                (self.folder / Path(name).name).open("rb") as file,
                np.load(file, allow_pickle=False) as shard,
            ):
                _, here, there = np.intersect1d(
                    layout.keys, shard[space], assume_unique=True, return_indices=True
                )
                if len(here) == 0:
                    continue
                found += len(here)
                for label, vectors in lists.items():
                    for n, vector in enumerate(vectors):
                        vector.array[here] = shard[f"{space}.{label}.{n}"][there]
        if found != len(layout.keys):
            raise ValueError("it does not fit this mesh and these data")

    def _switch_to(self, manifest: dict[str, Any]) -> None:
        with explain_write_errors(self.folder), atomic_path(self._manifest) as path:
            path.write_text(json.dumps(manifest, default=lambda n: n.tolist()), encoding="utf-8")

    def _drop_other_generations(self) -> None:
        current = self.manifest()["shards"] if self.exists() else []
        for path in self.folder.glob("*"):
            if _SHARD.fullmatch(path.name) and path.name not in current:
                with suppress(OSError):
                    path.unlink()

    @contextmanager
    def _explain_damage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # zipfile and NumPy raise many kinds of error for damage
            raise InputError(
                f"The checkpoint {self.folder} is damaged: {error}. Restore it from a backup, or "
                f"start anew with {option('overwrite')}."
            ) from error

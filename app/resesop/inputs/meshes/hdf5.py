"""Arrays in HDF5 files, which may claim any size."""

import h5py
from numpy.typing import NDArray

from pde_models.geometry.limits import available_memory
from resesop.inputs.meshes.contents import DamagedMesh, UnusableMesh

_BEST_COMPRESSION = 10_000  # deflate reaches 1,032 to 1


def read_dataset(dataset: h5py.Dataset) -> NDArray:
    if dataset.nbytes > max(_BEST_COMPRESSION * dataset.id.get_storage_size(), 2**20):
        raise DamagedMesh(
            f"{dataset.name} announces {dataset.size:,} numbers that it does not hold"
        )
    if dataset.nbytes > available_memory():
        raise UnusableMesh(
            f"holds {dataset.nbytes / 1e9:.3g} GB in {dataset.name}, more than the available "
            "memory. Use a coarser mesh."
        )
    return dataset[()]

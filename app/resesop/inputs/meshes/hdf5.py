"""Read HDF5 arrays after checking their declared size, which may be wrong or too large."""

import h5py
from numpy.typing import NDArray

from pde_models.geometry.memory import available_memory
from resesop.inputs.meshes.contents import DamagedMesh, UnusableMesh

_MAX_COMPRESSION_RATIO = 10_000  # a higher ratio means missing data; deflate reaches 1,032 to 1
_UNCHECKED_BYTES = 2**20  # the ratio is not checked for arrays up to this size


def read_dataset(dataset: h5py.Dataset) -> NDArray:
    stored_bytes = dataset.id.get_storage_size()
    if dataset.nbytes > max(_MAX_COMPRESSION_RATIO * stored_bytes, _UNCHECKED_BYTES):
        raise DamagedMesh(
            f"{dataset.name} announces {dataset.size:,} numbers that it does not hold"
        )
    if dataset.nbytes > available_memory():
        raise UnusableMesh(
            f"holds {dataset.nbytes / 1e9:.3g} GB in {dataset.name}, more than the available "
            "memory. Use a coarser mesh."
        )
    return dataset[()]

"""The paper's 15 named matrices.

Eleven are from the SuiteSparse Matrix Collection (Davis and Hu), and four from the LIBSVM data sets (Chang and Lin).
"""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from iskrylov.contracts.problem import Problem
from iskrylov.errors import NotApplicable, suggestion
from iskrylov.problems.files import read_system
from iskrylov.problems.formats.common import Hints

SUITESPARSE = "https://sparse.tamu.edu"
LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets"


@dataclass(frozen=True)
class Entry:
    """Where a matrix is published, and how to know it."""

    location: str
    """Its group in SuiteSparse, or its path among the LIBSVM data sets."""
    shape: tuple[int, int]
    digest: str | None
    """Of `content_digest`. With none on record, only the shape is checked."""

    def urls(self, name: str) -> list[str]:
        """The addresses to try."""
        if "/" in self.location:
            return [f"{LIBSVM}/{self.location}"]
        return [f"{SUITESPARSE}/mat/{self.location}/{name}.mat", f"{SUITESPARSE}/MM/{self.location}/{name}.tar.gz"]


MATRICES = {
    "abtaha2": Entry("JGD_Taha", (37932, 331), "936568cabaff9084d0392f0c"),
    "model1": Entry("Meszaros", (362, 798), "92c089e7093a04f633480a45"),
    "crew1": Entry("Meszaros", (135, 6469), "2c4890b58c739b42cac4f193"),
    "WorldCities": Entry("Pajek", (315, 100), "5ec82dd68a9fbcf8c0d55c12"),
    "well1033": Entry("HB", (1033, 320), "32c474489861e8a3a9b1c6a1"),
    "cr42": Entry("Meszaros", (905, 1513), "2c45bd32948e8c183ba10eb7"),
    "Franz1": Entry("JGD_Franz", (2240, 768), "7680370fbcfeea947d34d30e"),
    "GL7d11": Entry("JGD_GL7d", (1019, 60), "676bb976c516d20f1718d10c"),
    "D_6": Entry("JGD_SL6", (970, 435), "7ba0c26c2e39d0f5fd9fc329"),
    "rel6": Entry("JGD_Relat", (2340, 157), "e856287fa0657f3223a3ba56"),
    "lp_ship04s": Entry("LPnetlib", (402, 1506), "de0c63cf3649b9497676f833"),
    "a9a": Entry("binary/a9a", (32561, 123), "6e0cd73e4cbcb717ac74275b"),
    "cod-rna": Entry("binary/cod-rna", (59535, 8), "c422b222e8b603844f79168a"),
    "aloi": Entry("multiclass/aloi.bz2", (108000, 128), None),
    "protein": Entry("multiclass/protein.bz2", (17766, 357), None),
}


def catalogue(rng: np.random.Generator, *, matrix: str) -> Problem:
    """One of the paper's named matrices: from under ISKRYLOV_DATA, from the cache, or downloaded."""
    name = canonical_name(matrix)
    faults = []
    for path in _local_copies(name):
        try:
            return _verified(name, path)
        except ValueError as error:
            faults.append(str(error))
    urls = MATRICES[name].urls(name)
    if os.environ.get("ISKRYLOV_OFFLINE"):
        faults.append("ISKRYLOV_OFFLINE is set")
    else:
        for url in urls:
            try:
                return _download(name, url)
            except (OSError, ValueError) as error:
                faults.append(str(error) if isinstance(error, ValueError) else f"{url}: {type(error).__name__}")
    raise NotApplicable(
        f"{name} is not available ({'; '.join(faults)}). Download {urls[0]} into a folder, and set ISKRYLOV_DATA to it"
    )


def canonical_name(matrix: str) -> str:
    """The catalogue's spelling of a name."""
    for name in MATRICES:
        if name.lower() == str(matrix).strip().lower():
            return name
    raise ValueError(f"the catalogue has no matrix {matrix!r}: {suggestion(str(matrix), MATRICES)}")


def content_digest(A: Any) -> str:
    """A hash of the canonical CSR arrays, the same for every format that a matrix can be saved in."""
    csr = scipy.sparse.csr_array(A, dtype=float, copy=True)
    csr.sum_duplicates()
    csr.eliminate_zeros()
    parts = csr.indptr.astype("<i8"), csr.indices.astype("<i8"), csr.data.astype("<f8")
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:24]


def _cache() -> Path:
    import pooch

    return Path(os.environ.get("ISKRYLOV_CACHE") or pooch.os_cache("iskrylov"))


def _local_copies(name: str) -> list[Path]:
    folders = [Path(folder).expanduser() for folder in os.environ.get("ISKRYLOV_DATA", "").split(os.pathsep) if folder]
    return [
        path
        for folder in (*folders, _cache())
        for path in sorted(folder.rglob("*"))
        if path.name.lower().partition(".")[0] == name.lower() and path.is_file()
    ]


def _verified(name: str, path: Path) -> Problem:
    entry = MATRICES[name]
    contents = read_system(path, Hints(columns=entry.shape[1], index_base=1))
    if contents.A.shape != entry.shape or entry.digest not in (None, content_digest(contents.A)):
        raise ValueError(f"{path} holds a different matrix")
    return Problem(scipy.sparse.csr_array(contents.A, dtype=float), contents.b)


def _download(name: str, url: str) -> Problem:
    import pooch

    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(timeout=30)
    path = Path(pooch.retrieve(url, None, url.rpartition("/")[2], _cache(), downloader=downloader))
    try:
        return _verified(name, path)
    except ValueError:
        path.unlink()
        raise

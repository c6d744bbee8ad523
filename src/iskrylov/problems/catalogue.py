"""The paper's 15 named matrices, and 14 larger ones.

Four are from the LIBSVM data sets (Chang and Lin), and the rest from the SuiteSparse Matrix Collection (Davis and Hu).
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
    "deltaX": Entry("Toledo", (68600, 21961), "cc5cafd2f0c2c1248df8f92e"),
    "flower_5_4": Entry("JGD_Margulies", (5226, 14721), "d9cbb87305e67098f4ff43a8"),
    "lp_bnl2": Entry("LPnetlib", (2324, 4486), "5a5b2c1601e98c1f09f3a2c7"),
    "lp_cre_a": Entry("LPnetlib", (3516, 7248), "40cc4ddb6a27f855a7916f89"),
    "lp_cre_b": Entry("LPnetlib", (9648, 77137), "f46906026ccca220294cd476"),
    "lp_d2q06c": Entry("LPnetlib", (2171, 5831), "974218294e326363fd990993"),
    "lp_fit2p": Entry("LPnetlib", (3000, 13525), "6cf7f4aefa3c771d2a433c87"),
    "lp_pds_02": Entry("LPnetlib", (2953, 7716), "dc55220737e4925a03cd400d"),
    "lp_pds_20": Entry("LPnetlib", (33874, 108175), "12468ff238af092b2d0a7c59"),
    "lp_qap12": Entry("LPnetlib", (3192, 8856), "75cc7638a2dd906c5b90b286"),
    "lp_stocfor2": Entry("LPnetlib", (2157, 3045), "40dc9febe71ce535b13dc357"),
    "lp_stocfor3": Entry("LPnetlib", (16675, 23541), "04cd66c6373d6f48b7b41a46"),
    "sherman3": Entry("HB", (5005, 5005), "253099a9945958b62c48324f"),
    "vibrobox": Entry("Cote", (12328, 12328), "80b046d1b9223173a2a6673c"),
    "a9a": Entry("binary/a9a", (32561, 123), "6e0cd73e4cbcb717ac74275b"),
    "cod-rna": Entry("binary/cod-rna", (59535, 8), "c422b222e8b603844f79168a"),
    "aloi": Entry("multiclass/aloi.bz2", (108000, 128), None),
    "protein": Entry("multiclass/protein.bz2", (17766, 357), None),
}


def catalogue(rng: np.random.Generator, *, matrix: str) -> Problem:
    """A named matrix: from under ISKRYLOV_DATA, from the cache, or downloaded."""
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

"""Files as Octave, R, pandas, MATLAB and Fortran programs write them."""

import io
import json
import struct
import tarfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from iskrylov.io.common import Hints
from iskrylov.problems.files import read_system

A, B = np.array([[2.5, 0], [0, -3], [1, 0.5]]), np.array([5, -9, 3.5])
X = [2, 3]
OCTAVE = """# Created by Octave
# name: f
# type: function handle
@<anonymous>
@(x) A * x
# length: 1
# name: A
# type: scalar
7

# name: c
# type: cell
# rows: 1
# columns: 1
# name: <cell-element>
# type: sq_string
# elements: 1
# length: 2
hi

# name: A
# type: {}

# name: b
# type: matrix
# rows: 3
# columns: 1
 5
 -9
 3.5
"""
SIZE = "\n# rows: 3\n# columns: 2\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **hints):
        if content is not None:
            (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        contents = read_system(tmp_path / "file", Hints(**hints))
        return scipy.sparse.csr_array(
            contents.A
        ).toarray().tolist(), None if contents.b is None else contents.b.tolist()

    return read


@pytest.fixture
def solve(cli, tmp_path):
    def solve(matrix, side, flags=""):
        (tmp_path / "A.txt").write_text(matrix, "utf-8"), (tmp_path / "b.txt").write_text(side, "utf-8")
        run = cli(f"solve A.txt b.txt --json {flags}")
        return np.round(json.loads(run.out)["x"], 9).tolist() if run.status == 0 else run.err

    return solve


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (f"matrix{SIZE} 2.5 0\n 0 -3\n 1 0.5", A),
        (f"global float complex matrix{SIZE} (0,2.5) (0,0)\n (0,0) (0,-3)\n (0,1) (0,0.5)", 1j * A),
        (f"sparse matrix\n# nnz: 4{SIZE}1 1 2.5\n3 1 1\n2 2 -3\n3 2 0.5", A),
        (f"sparse complex matrix\n# nnz: 1{SIZE}3 1 (1,2)", [[0, 0], [0, 0], [1 + 2j, 0]]),
        ("int32 matrix\n# ndims: 2\n 3 2\n 1\n 2\n 3\n 4\n 5\n 6", [[1, 4], [2, 5], [3, 6]]),
        (f"diagonal matrix{SIZE}4\n5", [[4, 0], [0, 5], [0, 0]]),
        ("permutation matrix\n# size: 3\n# orient: c\n2\n3\n1", [[0, 0, 1], [1, 0, 0], [0, 1, 0]]),
        ("double_range\n# base, limit, increment\n0 1 0.5", [[0, 0.5, 1]]),
    ],
)
def test_octaves_text(read, body, expected):
    assert read(OCTAVE.format(body)) == (np.array(expected).tolist(), B.tolist())


@pytest.mark.parametrize("sparse", [False, True])
def test_octaves_hdf5(read, tmp_path, sparse):
    def save(parent, name, kind, value=None):
        parent[f"{name}/type"] = np.bytes_(kind)
        return (
            parent.create_group(f"{name}/value")
            if value is None
            else parent.create_dataset(f"{name}/value", data=value)
        )

    with h5py.File(tmp_path / "file", "w") as file:
        save(file, "title", "sq_string", np.ones((5, 2), "i1"))
        fields = save(file, "system", "scalar struct")
        save(fields, "b", "matrix", B[None])
        if sparse:
            group, csc = save(fields, "A", "sparse matrix"), scipy.sparse.csc_array(A)
            group.update(nr=3, nc=2, nz=4, data=csc.data[:, None], ridx=csc.indices[:, None], cidx=csc.indptr[:, None])
        else:
            save(fields, "A", "matrix", A.T)
    assert read(None) == (A.tolist(), B.tolist())


def matlab(variables, object_too):
    """A class object has a name and no size. Its data go to a last variable of bytes, which has no name."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(kind, name, *rest):
        return element(14, element(6, struct.pack("<II", kind, 0)) + name + b"".join(rest))

    stream, row = io.BytesIO(), element(5, struct.pack("<ii", 1, 8))
    scipy.io.savemat(stream, variables)
    hidden = array(9, row + element(1, b""), element(2, bytes(range(8))))
    opaque = array(17, element(1, b"when"), element(1, b"MCOS"), element(1, b"datetime"), hidden)
    return stream.getvalue() + opaque * object_too + hidden


@pytest.mark.parametrize("object_too", [False, True])
def test_a_matlab_workspace_with_other_things_in_it(read, object_too):
    others = {"title": "run 7", "cells": np.array([[A, "x"]], object)}
    assert read(matlab({"all": {"inner": {"K": A, "b": B}}, **others}, object_too)) == (A.tolist(), B.tolist())
    with pytest.raises(ValueError, match="no numeric array"):
        read(matlab(others, object_too))


def boeing(kind, sizes, formats, *lines, sides=""):
    return "\n".join(
        ["A title", f"   9 1 1 1 {len(sides) and 1}", f"{kind}   {sizes}", formats, *filter(None, [sides]), *lines]
    )


TOUCHING = "135", "1323", "2.500D+001.000D+00", "-3.00D+005.000-001"


@pytest.mark.parametrize(
    ("text", "matrix", "side"),
    [
        (boeing("RRA", "3 2 4 0", "(9I1) (9I1) (1P,2D9.3)", *TOUCHING), A, None),
        (boeing("RRA", "3 2 4 0", "(9I1)(9I1)(2D9.3)(3F4.1)", *TOUCHING, " 5.0-9.0 3.5", sides="FNN 1 0"), A, B),
        (
            boeing("RRA", "3 2 4 0", "(9I1)(9I1)(2D9.3)(3F4.1)", *TOUCHING, "12", "3", "7.0", sides="M 1 1"),
            A,
            [0, 0, 7],
        ),
        (boeing("isa", "2 2 2 0", "(9I2) (9I2) (9I3)", " 1 3 3", " 1 2", "  4 -5"), [[4, -5], [-5, 0]], None),
        (boeing("pza", "2 2 1", "(9I2) (9I2)", " 1 2 2", " 2"), [[0, -1], [1, 0]], None),
        (
            boeing("CHA", "2 2 1 0", "(9I2) (9I2) (2(1X,F3.1))", " 1 2 2", " 2", " 1.0 2.0"),
            [[0, 1 - 2j], [1 + 2j, 0]],
            None,
        ),
    ],
)
def test_harwell_boeing_and_rutherford_boeing(read, text, matrix, side):
    assert read(text) == (np.array(matrix).tolist(), None if side is None else list(side))


def test_what_scipy_writes_and_suitesparse_packs(read):
    text, packed = io.StringIO(), io.BytesIO()
    matrix = scipy.sparse.random_array((40, 30), density=0.3, rng=0, format="csc") * -1e-120
    scipy.io.hb_write(text, matrix)
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        member = tarfile.TarInfo("m/m.rb")
        member.size = len(text.getvalue())
        archive.addfile(member, io.BytesIO(text.getvalue().encode()))
    assert read(packed.getvalue())[0] == matrix.toarray().tolist()
    unsigned = io.BytesIO()
    scipy.io.mmwrite(unsigned, scipy.sparse.coo_array(np.array([[1, 0], [2, 3]], "u8")))
    assert read(unsigned.getvalue())[0] == [[1, 0], [2, 3]]


def test_rounding_on_a_hermitian_diagonal_and_libsvm_out_of_order(read):
    text = "%%MatrixMarket matrix coordinate complex hermitian\n2 2 2\n1 1 2 {}\n2 1 0 1\n"
    assert read(text.format("-3e-16"))[0] == [[2, -1j], [1j, 0]]
    with pytest.raises(ValueError, match=r"line 3: .*diagonal"):
        read(text.format("0.01"))
    assert read("7 3:1 1:2\n8 2:5\n") == ([[2, 0, 1], [0, 5, 0]], [7, 8])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (OCTAVE.format(f"matrix{SIZE} 2.5 0\n 0"), "line 21: A: expected 6 numbers and found 3"),
        (OCTAVE.format(f"matrix{SIZE} 1 2\n 3 NaN\n 5 6"), "'NaN' is not a finite number"),
        (OCTAVE.format(f"sparse matrix\n# nnz: 1{SIZE}4 1 1"), "outside its size of 3×2"),
        (b"Octave-1-L\0\1", "save it as text"),
        (boeing("RRA", "3 2 4 0", "(9I1) (9I1) (2D9.3)", *TOUCHING[:3]), "truncated"),
        (boeing("RRA", "2 2 4 0", "(9I1) (9I1) (2D9.3)", *TOUCHING), "do not fit"),
        (boeing("RSE", "3 3 4 4", "(9I1) (9I1) (2D9.3)", *TOUCHING), "finite elements"),
        ("0,1\n1,2\n3,4\n", "--no-header or --header"),
        ("a b\n7 1.5 0.5\n4 2.5 3.5\n", "--no-row-names or --row-names"),
        ("a,b\n1,oops\n3,4\n", "'oops' is not a finite number"),
        ("a,b\n1/2,1/3\n3,4\n", "line 2: .* is not a finite number"),
    ],
)
def test_a_refusal_names_its_cause_or_the_flag(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        '"V1" "V2"\n"1" 2.5 0\n"2" 0 -3\n"3" 1 0.5',
        '"1" 2.5 0\n"2" 0 -3\n"3" 1 0.5',
        '"p1" 2.5 0\n"q r" 0 -3\n"s3" 1 0.5',
        '"u"\t"v"\n"2001"\t2.5\t0\n"2003"\t0\t-3\n"2002"\t1\t0.5',
        "X1 X2\n7 2.5 0\n2 0 -3\n4 1 0.5",
        "     [,1] [,2]\n[1,]  2.5  0.0\n[2,]  0.0 -3.0\n[3,]  1.0  0.5",
        "name,u,v\np,2.5,0\nq,0,-3\nr,1,0.5",
        ",u,v\nkey,,\n5,2.5,0\n6,0,-3\n7,1,0.5",
        *(f"u,v\n{units}\n2.5,0\n0,-3\n1,0.5" for units in ("m,1/s", "-,kg", ",s", "[1],[10^3 m]", "1,°C")),
    ],
)
@pytest.mark.parametrize(
    "side", ['"x"\n"1" 5\n"2" -9\n"3" 3.5', "x\n1 5\n2 -9\n3 3.5", "0\n5.0\n-9.0\n3.5", ",b\n0,5\n1,-9\n2,3.5"]
)
def test_row_names_and_units(solve, text, side):
    assert solve(text, side) == X


@pytest.mark.parametrize("matrix", [A, (2 * A).astype(int)], ids=["floats", "whole numbers"])
def test_the_column_numbers_of_pandas_never_become_an_equation(solve, matrix):
    files = [pd.DataFrame(part).to_csv(index=False, lineterminator="\n") for part in (matrix, matrix @ X)]
    assert "--header" in solve(*files) and "--header" in solve(files[0], files[1][2:])
    assert (
        solve(*files, "--header")
        == X
        == solve(*(pd.DataFrame(part).to_csv(lineterminator="\n") for part in (matrix, matrix @ X)))
    )


def test_a_first_row_that_counts_is_data_where_the_other_file_shows_it(solve):
    assert solve("0,1\n1,0\n1,1", "3\n2\n5") == X == solve("0,1\n1.5,0.0", "3\n3", "--no-header")
    assert solve("a b\n7 1.0 0.0\n4 0.0 1.0", "2\n3", "--row-names") == X


@pytest.mark.parametrize("between", [",", "\t", " "])
@pytest.mark.parametrize(
    "cells",
    [
        ("1.5 - 200.0im", "3.0 + 1.0im"),
        ("1.5f0 - 200.0f0im", "3.0f0 + 1.0f0im"),
        ("(1.5e+00+-2e+02j)", "(3+1j)"),
        ("1.5-200*I", "3 + I"),
        ("1.5 - 200 I", "3+i"),
        ("(1.5,-200)", "(3, 1)"),
        ("1.5 -200i", "3 +1i"),
    ],
)
def test_spellings_of_a_complex_number(read, cells, between):
    assert read(f"{between.join(cells)}\n{between.join(cells[::-1])}")[0] == [
        [1.5 - 200j, 3 + 1j],
        [3 + 1j, 1.5 - 200j],
    ]


def test_an_imaginary_number_after_a_real_one_stays_apart(read):
    assert read("0 -1i\n1i 0")[0] == [[0, -1j], [1j, 0]]

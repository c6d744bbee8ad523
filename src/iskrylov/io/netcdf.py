"""What netCDF-4 adds to HDF5: named dimensions, and the CF conventions for packed and for missing values."""

from typing import Any

import numpy as np

_CONVENTIONS = "scale_factor", "add_offset", "_FillValue", "missing_value", "valid_min", "valid_max", "valid_range"
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 2**32 - 1, "i8": 2 - 2**63, "u8": 2**64 - 2}
_DEFAULT_FILL_OF_FLOATS = 9.969209968386869e36
"""These stand in cells that were never written. Bytes have none."""


class Decoded:
    """A dataset whose slices are masked arrays of the values that were meant."""

    def __init__(self, node: Any) -> None:
        self.shape = node.shape
        self._node = node
        self._given = {key: np.ravel(node.attrs[key]) for key in _CONVENTIONS if key in node.attrs}
        self._unsigned = node.dtype.kind == "i" and "true" in str(node.attrs.get("_Unsigned", "")).lower()
        self._stored = np.dtype(node.dtype.str.replace("i", "u")) if self._unsigned else node.dtype
        packed = self._given.keys() & {"scale_factor", "add_offset"}
        self.dtype = np.result_type(node.dtype, float) if packed else self._stored
        if "_FillValue" not in self._given and _is_netcdf(node):
            default = _DEFAULT_FILL_OF_FLOATS if node.dtype.kind == "f" else _DEFAULT_FILLS.get(node.dtype.str[1:])
            self._given["_FillValue"] = np.array([] if default is None else [default], node.dtype)

    @staticmethod
    def applies_to(node: Any) -> bool:
        """Whether its raw values may not be the ones meant."""
        return node.dtype.kind in "iufc" and (_is_netcdf(node) or any(key in node.attrs for key in _CONVENTIONS))

    def __getitem__(self, place: Any) -> np.ma.MaskedArray:
        raw = self._node[place].view(self._stored)
        missing = np.isin(raw, self._limits("_FillValue")) | np.isin(raw, self._limits("missing_value"))
        for least in (*self._limits("valid_min"), *self._limits("valid_range")[:1]):
            missing |= raw < least
        for most in (*self._limits("valid_max"), *self._limits("valid_range")[1:]):
            missing |= raw > most
        values = raw.astype(self.dtype, copy=False)
        if "scale_factor" in self._given:
            values = values * self._given["scale_factor"].item()
        if "add_offset" in self._given:
            values = values + self._given["add_offset"].item()
        return np.ma.array(values, mask=missing)

    def _limits(self, key: str) -> np.ndarray:
        """In the terms of the raw values. One that is a float, of packed integers, is in those of the values meant."""
        given = self._given.get(key, np.empty(0, self._stored))
        if given.dtype.kind not in "iuf":
            return np.empty(0, self._stored)
        if key.startswith("valid") and given.dtype.kind == "f" and self._stored.kind in "iu":
            offset = self._given.get("add_offset", 0)
            scale = self._given.get("scale_factor", 1)
            return np.round((given - offset) / scale) if np.all(scale > 0) else given[:0]
        if self._unsigned and given.dtype == self._node.dtype:
            return given.view(self._stored)
        return given.astype(self._stored) if self._stored.kind == "f" else given


def is_coordinate(node: Any) -> bool:
    """Whether it holds the labels along a dimension, or just stands for the dimension."""
    return node.attrs.get("CLASS") == b"DIMENSION_SCALE"


def is_placeholder(node: Any) -> bool:
    """Whether it just stands for a dimension."""
    return is_coordinate(node) and "not a netCDF variable" in str(node.attrs.get("NAME"))


def dimensions(node: Any) -> tuple[str, ...]:
    """Their names, if each has one."""
    scales = _scales(node)
    return tuple(scale.name.rpartition("/")[2] for scale in scales) if all(scales) else ()


def row_labels(node: Any) -> list[str] | None:
    """The coordinates along its first dimension."""
    scale = next(iter(_scales(node)), None)
    if not scale or is_placeholder(scale):
        return None
    return [label.decode(errors="replace") if isinstance(label, bytes) else str(label) for label in scale[()].tolist()]


def _scales(node: Any) -> list[Any]:
    """For each dimension, the dataset that labels it, or None."""
    if "DIMENSION_LIST" not in node.attrs:
        return []
    return [dimension[0] if len(dimension) else None for dimension in node.dims]


def _is_netcdf(node: Any) -> bool:
    return "_NCProperties" in node.file.attrs or any(key.startswith("_Netcdf4") for key in node.attrs)

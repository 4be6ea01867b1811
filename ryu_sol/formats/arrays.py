"""Arrays of demands, whether from a table of bare numbers, a NumPy file or a program."""

import io
import math
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_sol.errors import InputError, some
from ryu_sol.formats.matrices import RawSeries, check_size, one_matrix
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.notes import log

_TIME_ARRAYS = ("times", "time", "timestamps", "timestamp", "t")
_NODE_ARRAYS = ("nodes", "names", "node_names", "labels")


def read_array(
    source: object, array: NDArray[Any], names: NodeNames, times: Sequence[str] | None = None
) -> RawSeries:
    """Return the matrices of an array that names no nodes, or the demands that it lists."""
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2, 3) or not array.size:
        raise InputError(f"an array of {array.dtype} in the shape {array.shape} is not a matrix")
    check_size(array.size)
    if array.ndim == 3:
        array = _time_first(source, array, names)
    array = np.atleast_2d(array)
    if array.shape[1] == 3 and not times and not is_three_by_three(source, array, names):
        rows = array.tolist()
        return one_matrix((f"{src:.15g}", f"{dst:.15g}", rate, None) for src, dst, rate in rows)
    size, has_diagonal = _layout(source, len(array), array.shape[1], names)
    nodes = names.rows(source, size)
    pairs = [(src, dst) for src in nodes for dst in nodes if has_diagonal or src != dst]
    volumes = array.reshape(-1, len(pairs))
    return RawSeries(pairs, volumes, times if times and len(times) == len(volumes) else None)


def is_three_by_three(source: object, array: NDArray[Any], names: NodeNames) -> bool:
    """Tell matrices of three nodes from a list of source, destination and volume."""
    if len(array) % 3 or (names.sizes and 3 not in names.sizes):
        return False
    ends = np.unique(array[:, :2]).tolist()
    may_be_list = all(end % 1 == 0 and names.knows(f"{end:.15g}") for end in ends)
    empty_diagonal = not np.nan_to_num(array.reshape(-1, 9)[:, ::4]).any()
    if may_be_list and (names.sizes or not empty_diagonal):
        taken = "a 3 × 3 matrix" if empty_diagonal else "a list of src,dst,volume"
        log.warning("%s may be a list or a matrix; taking it for %s (add a header)", source, taken)
    return empty_diagonal or not may_be_list


def read_numpy(source: object, data: bytes, names: NodeNames) -> RawSeries:
    """Return the matrices of a `.npy` or `.npz` file. Nothing in it is unpickled."""
    try:
        arrays = _archive(data) if data.startswith(b"PK") else {"": _npy(data)}
    except InputError:
        raise
    except (ValueError, TypeError, EOFError, TokenError, zipfile.BadZipFile, zlib.error) as fault:
        raise InputError(f"a damaged NumPy file: {fault}") from None
    if {"format", "shape", "data"} <= arrays.keys():
        from scipy.sparse import load_npz

        check_size(math.prod(arrays["shape"].tolist()))
        return read_array(source, load_npz(io.BytesIO(data)).toarray(), names)
    times, nodes = (_labels(arrays, keys) for keys in (_TIME_ARRAYS, _NODE_ARRAYS))
    array = _demand_array(source, arrays)
    found = read_array(source, array, replace(names, order=nodes) if nodes else names, times)
    if times and not found.times:
        log.warning("%s: not using its %d times, one for each matrix", source, len(times))
    return found


def _layout(source: object, rows: int, width: int, names: NodeNames) -> tuple[int, bool]:
    """Return the number of nodes, and whether the array has their demands to themselves."""
    root = math.isqrt(width)
    sizes = names.sizes or [root if root * root == width and rows != width else width]
    for size in sizes:
        if width == size * size or (width == size and rows % size == 0):
            return size, True
    for size in names.sizes or [root + 1]:
        if width == size * (size - 1):
            log.warning("%s: taking each row for a matrix without its diagonal", source)
            return size, False
    cause = f"{rows} rows of {width} numbers are not {sizes[0]} × {sizes[0]} matrices"
    raise InputError(f"{cause}; head the rows and columns with nodes")


def _time_first(source: object, cube: NDArray[Any], names: NodeNames) -> NDArray[Any]:
    """Return a row for each matrix of an array in three dimensions."""
    if cube.shape[0] == cube.shape[1] != cube.shape[2]:
        log.warning("%s: taking the last axis for time", source)
        cube = np.moveaxis(cube, 2, 0)
    size = cube.shape[1]
    if size != cube.shape[2] or size not in (names.sizes or [size]):
        wanted = f"{names.sizes[0]} × {names.sizes[0]}" if names.sizes else "square"
        raise InputError(f"an array in the shape {cube.shape} does not hold {wanted} matrices")
    return cube.reshape(len(cube), -1)


def _npy(data: bytes) -> NDArray[Any]:
    """Return an array that shares the file's bytes; `numpy.load` would make a second copy."""
    stream, npy = io.BytesIO(data), np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, by_column, kind = read_header(stream)
    if kind.hasobject:
        raise InputError("holds Python objects, which could run code; save an array of numbers")
    check_size(math.prod(shape))
    flat = np.frombuffer(data, kind, math.prod(shape), stream.tell())
    return flat.reshape(shape, order="F" if by_column else "C")


def _archive(data: bytes) -> dict[str, NDArray[Any]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        check_size(unpacked / 8)
        return {n.removesuffix(".npy"): _npy(archive.read(n)) for n in archive.namelist()}


def _labels(arrays: dict[str, NDArray[Any]], keys: Sequence[str]) -> list[str] | None:
    """Take the list of times or of nodes out of an archive's arrays."""
    for key in keys:
        if key in arrays and arrays[key].ndim == 1:
            return arrays.pop(key).astype(str).tolist()
    return None


def _demand_array(source: object, arrays: dict[str, NDArray[Any]]) -> NDArray[Any]:
    numeric = {key: a for key, a in arrays.items() if a.ndim > 1 and a.dtype.kind in "iuf"}
    numeric = numeric or arrays
    if unused := [key for key in arrays if key not in numeric]:
        log.warning("%s: not using the arrays %s", source, some(unused))
    if len(numeric) == 1:
        return next(iter(numeric.values()))
    # The names tell a series, such as arr_0 and arr_1, from demands beside capacities.
    stems = {key.rstrip("0123456789") for key in numeric}
    if len(stems) != 1 or len({array.shape for array in numeric.values()}) != 1:
        raise InputError(f"cannot tell which array has the demands: {some(list(numeric))}")
    log.warning("%s: taking the arrays %s for a series", source, some(list(numeric)))
    return np.concatenate([np.atleast_2d(array) for array in numeric.values()])

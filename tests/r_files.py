"""Writing R's serialisation format, with the classes and attributes that the rdata library does not write."""

import gzip
import struct

import numpy as np
import pandas as pd


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def string(text):
    return integers(9, -1) if text is None else integers(9 | 8 << 12, len(text.encode())) + text.encode()


def vector(values, **attributes):
    """Return text, whole numbers, doubles, or a list of such vectors. In an attribute's name, __ is a dot."""
    if len(values) and isinstance(values[0], bytes):
        kind, body = 19, b"".join(values)
    elif any(isinstance(value, str) for value in values):
        kind, body = 16, b"".join(string(None if pd.isna(value) else value) for value in values)
    else:
        kind = 13 if np.asarray(values).dtype.kind == "i" else 14
        body = np.asarray(values).astype(">i4" if kind == 13 else ">f8").tobytes()
    pairs = b"".join(
        integers(2 | 1 << 10, 1)
        + string(name.replace("__", ".").rstrip("_"))
        + (own if isinstance(own, bytes) else vector(own))
        for name, own in attributes.items()
    )
    return integers(kind | bool(pairs) << 9, len(values)) + body + (pairs and pairs + integers(254))


def labelled(values, labels, **attributes):
    named = vector(np.array(list(labels), dtype=float), names=list(labels.values()))
    return vector(np.asarray(values, dtype=float), labels=named, class_=["haven_labelled", "double"], **attributes)


def write_rds(path, columns, size, compress=True):
    """Write a data frame whose columns are series, or results of `vector`."""
    encoded = [own if isinstance(own, bytes) else vector(own.to_numpy()) for own in columns.values()]
    frame = vector(encoded, names=list(columns), row__names=[-(2**31), -size], class_=["data.frame"])
    content = b"X\n" + integers(2, 0x040000, 0x020300) + frame
    path.write_bytes(gzip.compress(content) if compress else content)

"""The length that a NetCDF-3 file must have.

The NetCDF library reads zeros past the end of a file, and does not tell where a variable starts.
The header's layout is in the "NetCDF Classic Format Specification", and in that of CDF-5.
"""

import math
from pathlib import Path

# The bytes of a value of each type, by the type's number.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def promised_bytes(path: Path) -> int:
    """Return where the last value ends, by a header that the library has accepted."""
    with path.open("rb") as stream:
        version = stream.read(4)[3]

        def number(size: int = 8 if version == 5 else 4) -> int:
            if len(raw := stream.read(size)) < size:
                raise ValueError("it is cut short")
            return int.from_bytes(raw, "big")

        def skip(size: int = 1) -> None:
            stream.seek(_padded(size * number()), 1)

        def entries() -> range:
            number(4)
            return range(number())

        def skip_attributes() -> None:
            for _ in entries():
                skip()
                skip(_SIZES[number(4)])

        records, lengths = number(), []
        for _ in entries():
            skip()
            lengths.append(number())
        skip_attributes()
        ends, in_records = [0], []
        for _ in entries():
            skip()
            shape = [lengths[number()] for _ in range(number())]
            skip_attributes()
            size = _SIZES[number(4)] * math.prod(filter(None, shape))
            number()
            start = number(4 if version == 1 else 8)
            if 0 in shape:  # That is the dimension of records.
                in_records.append((start, size))
            else:
                ends.append(start + size)
    sizes = [size for _, size in in_records]
    step = sum(map(_padded, sizes)) if len(sizes) > 1 else sum(sizes)
    return max(
        ends + [start + size + step * (records - 1) for start, size in in_records if records]
    )


def _padded(size: int) -> int:
    return size + -size % 4

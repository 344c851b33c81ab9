"""The flags that say how to read a file."""

from napari_holefill.cli.flags.declare import flag

READING = {
    "nodata": flag(float, "The value of missing pixels, or the z of rows that are no point.", "V"),
    "columns": flag(str, "A table's columns, such as id,y,x,z; or grid.", "NAMES"),
    "decimal": flag(str, "A table's decimal mark, if its numbers do not prove it.", "MARK"),
    "depth_scale": flag(float, "The length of one count. Values, or z, are multiplied by it."),
}

"""Tells a recording's format from its first bytes, or for COMTRADE from its name."""

from collections.abc import Sequence
from pathlib import Path

from microgrid.errors import InputError
from microgrid.recordings.table import Notify, Table

UNREAD = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"BZh": "compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"\x89HDF": "plain HDF5; save it as Parquet, CSV or a MATLAB file",
}


def open_table(path: Path, words: Sequence[str], notify: Notify) -> Table:
    """`words` are names that the file is expected to hold. Each format's library is loaded only if needed."""
    if path.exists() and not path.is_file():
        raise InputError("a folder or a pipe; give a file")
    with path.open("rb") as file:
        head = file.read(64)
    suffix = path.suffix.lower()
    if head.startswith(b"PAR1") or suffix == ".parquet":
        from microgrid.recordings.parquet_table import ParquetTable

        return ParquetTable(path)
    if head.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")) or suffix == ".mat":
        from microgrid.recordings.mat_table import MatTable

        return MatTable(path)
    from microgrid.recordings.comtrade_files import is_comtrade

    if is_comtrade(path, head):
        from microgrid.recordings.comtrade_table import ComtradeTable

        return ComtradeTable(path, words, notify)
    for magic, cause in UNREAD.items():
        if head.startswith(magic):
            raise InputError(f"it is {cause}")
    from microgrid.recordings.csv_table import CsvTable

    return CsvTable(path, words, notify)

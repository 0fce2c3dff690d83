"""Write a file whole, or not at all."""

import os
import shutil
from pathlib import Path

from dtlc.errors import DtlcError

FilePath = str | os.PathLike[str]


def check_output(path: FilePath, *inputs: FilePath | None) -> Path:
    """Refuse a path that cannot be written, or that is an input, before any work is done."""
    target = Path(path)
    try:
        if target.is_dir():
            raise DtlcError(f"The output {target} is a folder: give a file name.")
        if target.suffix.lower() in (".pdf", ".doc", ".docx", ".xls", ".xlsx"):
            raise DtlcError(
                f"dtlc does not write {target.suffix} files: save .html to print, or .csv for "
                "tables."
            )
        if not target.parent.is_dir():
            raise DtlcError(
                f"The folder {target.parent} does not exist: create it, or choose another."
            )
        for source in inputs:
            if (
                source is not None
                and target.exists()
                and Path(source).exists()
                and target.samefile(source)
            ):
                raise DtlcError(f"The output {target} is the input file: choose another name.")
    except OSError as error:
        raise DtlcError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None
    return target


def write_file(path: FilePath, content: str | bytes) -> None:
    target = check_output(path)
    data = content.encode("utf-8") if isinstance(content, str) else content
    try:
        if target.exists() and not target.is_file():
            # A device or a pipe must be written to, not replaced.
            target.write_bytes(data)
        else:
            _replace(target.resolve(), data)
    except OSError as error:
        raise DtlcError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".dtlc-{os.getpid()}.tmp")
    try:
        with draft.open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)

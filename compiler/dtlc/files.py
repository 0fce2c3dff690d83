"""Write a file whole, or not at all, and never over an input."""

import itertools
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, Self, TypeVar

from dtlc.errors import DtlcError

FilePath = str | os.PathLike[str]
Arguments = ParamSpec("Arguments")
Made = TypeVar("Made")
_INPUTS: ContextVar[tuple[str, ...]] = ContextVar("inputs", default=())


def keeps_inputs(command: Callable[Arguments, Made]) -> Callable[Arguments, Made]:
    """Nothing that the command makes can be saved over the files that it was given."""

    @wraps(command)
    def run(*arguments: Arguments.args, **settings: Arguments.kwargs) -> Made:
        given = (*arguments, settings.get("rule_file"))
        paths = (os.path.abspath(one) for one in given if isinstance(one, str | os.PathLike))
        token = _INPUTS.set(tuple(paths))
        try:
            return command(*arguments, **settings)
        finally:
            _INPUTS.reset(token)

    return run


class Output:
    """What a command makes, or any part of that which can be saved on its own."""

    _inputs: tuple[str, ...]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        made = super().__new__(cls)
        vars(made)["_inputs"] = _INPUTS.get()
        return made

    def _write(self, path: FilePath, content: str | bytes) -> None:
        write_file(check_output(path, *self._inputs), content)


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DtlcError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None


def check_output(path: FilePath, *inputs: FilePath | None) -> Path:
    """Refuse a path that cannot be written, or that is an input, before any work is done."""
    target = Path(path)
    if target.suffix.lower() in (".pdf", ".doc", ".docx", ".xls", ".xlsx"):
        raise DtlcError(
            f"dtlc does not write {target.suffix} files: save .html to print, or .csv for tables."
        )
    with _writing(target):
        try:
            status = target.stat()
        except FileNotFoundError:
            if not (folder := Path(os.path.realpath(target)).parent).is_dir():
                raise DtlcError(
                    f"The folder {folder if target.is_symlink() else target.parent} does not "
                    "exist: create it, or choose another."
                ) from None
            return target
        if stat.S_ISDIR(status.st_mode):
            raise DtlcError(f"The output {target} is a folder: give a file name.")
        sources = [source for source in inputs if source is not None and os.path.exists(source)]
        if stat.S_ISREG(status.st_mode) and any(map(target.samefile, sources)):
            raise DtlcError(f"The output {target} is the input file: choose another name.")
        # Replacing a file needs no right to write it, and root has every right.
        is_writable = status.st_mode & 0o222 and os.access(target, os.W_OK)
        if not is_writable and descriptor_of(target) is None:
            raise DtlcError(f"{target} is read-only: make it writable, or choose another name.")
    return target


def free_name(path: Path, may_replace: Callable[[bytes], bool]) -> Path:
    """For a file that the user did not name: this path, or else the same with a number."""
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
    with _writing(path):
        return next(
            one
            for one in itertools.chain([path], numbered)
            if not os.path.lexists(one) or (one.is_file() and may_replace(one.read_bytes()))
        )


def descriptor_of(path: FilePath) -> int | None:
    """The open stream that a name such as /dev/stdout or /dev/fd/3 stands for."""
    name = os.path.basename(path)
    for descriptor in [int(name)] if name.isdecimal() else [1, 2]:
        with suppress(OSError, OverflowError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


def write_file(path: FilePath, content: str | bytes) -> None:
    target = check_output(path)
    data = content.encode("utf-8") if isinstance(content, str) else content
    with _writing(target):
        if (descriptor := descriptor_of(target)) is not None:
            # Opening it again would empty the file that the stream is adding to.
            if sys.stdout is not None:
                sys.stdout.flush()
            with open(descriptor, "wb", closefd=False) as stream:
                stream.write(data)
        elif target.exists() and not target.is_file():
            # A device or a pipe must be written to, not replaced.
            target.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(target)), data)


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".dtlc-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)

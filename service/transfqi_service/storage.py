"""Files under one fsspec URL. A reader sees a whole file or none of it, even after a power cut."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, cast

import fsspec
from fsspec.implementations.local import LocalFileSystem


class Storage:
    """Keys are relative paths such as `datasets/ID.parquet`, never built from a user's text."""

    def __init__(self, url: str) -> None:
        self._files, self._root = fsspec.url_to_fs(url)
        self._files.makedirs(self._root, exist_ok=True)

    @contextmanager
    def writing(self, key: str) -> Iterator[BinaryIO]:
        """A file that appears under `key` only if the block ends without an error."""
        path = self._path(key)
        draft = f"{path}.{uuid.uuid4().hex}.part"
        folder = path.rpartition("/")[0]
        is_local = isinstance(self._files, LocalFileSystem)
        self._files.makedirs(folder, exist_ok=True)
        try:
            with Path(draft).open("wb") if is_local else self._files.open(draft, "wb") as file:
                yield file
            if is_local:
                _sync(draft)
            self._files.mv(draft, path)
            if is_local:
                _sync(folder)
        except BaseException:
            with suppress(OSError):
                self._files.rm_file(draft)
            raise

    def write(self, key: str, content: bytes) -> None:
        with self.writing(key) as file:
            file.write(content)

    def open(self, key: str) -> BinaryIO:
        return cast(BinaryIO, self._files.open(self._path(key), "rb"))

    def read(self, key: str) -> bytes:
        with self.open(key) as file:
            return file.read()

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._files.rm_file(self._path(key))

    def is_reachable(self) -> bool:
        return bool(self._files.exists(self._root))

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}"


def _sync(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

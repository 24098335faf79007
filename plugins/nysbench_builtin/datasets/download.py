"""Data files: read from the folder NYSBENCH_DATA, or downloaded once into the user's cache."""

import gzip
import hashlib
import io
import lzma
import os
import re
import tempfile
import threading
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, ClassVar

import nysbench
from nysbench_builtin.datasets.supervised import SupervisedSource

# Together these survive a brief outage, and give up after about a minute on a dead network.
_TIMEOUT_SECONDS = 20
_RETRIES = 2


@dataclass(frozen=True)
class RemoteFile:
    """The file at `url`, or its member `name` if that is a zip archive.

    The checksum is of the decompressed content, because archives get repacked.
    """

    name: str
    url: str
    sha256: str

    def read(self) -> bytes:
        """Return the verified, decompressed content."""
        import pooch

        local = _folder("NYSBENCH_DATA")
        cache = _folder("NYSBENCH_CACHE") or Path(pooch.os_cache("nysbench"))
        for folder in filter(None, (local, cache)):
            for path in (folder / self.name, folder / re.sub(r"\.[gx]z$", "", self.name)):
                if os.path.isfile(path):
                    return self._read_local(path)
        try:
            return self._download(cache)
        except (OSError, ValueError, zipfile.BadZipFile, zlib.error) as error:
            # The errors of requests are OSErrors, and their text is a page of nested exceptions.
            from_requests = type(error).__module__.startswith("requests")
            cause = type(error).__name__ if from_requests else str(error)
            where = (
                f"{local} (NYSBENCH_DATA)" if local else f"{cache}, or in the folder NYSBENCH_DATA"
            )
            action = "extract its file" if self.url.endswith(".zip") else "save it as"
            raise nysbench.InputError(
                f"Could not download {self.url} ({cause}). "
                f"Get it another way, and {action} {self.name} in {where}."
            ) from error

    def _read_local(self, path: Path) -> bytes:
        try:
            return self._verified(path.read_bytes())
        except (OSError, ValueError) as error:
            raise nysbench.InputError(
                f"Cannot use {path}: {error}. Delete it, or replace it with {self.name} from "
                f"{self.url}. To load a file of your own, give its path."
            ) from None

    def _download(self, cache: Path) -> bytes:
        import pooch
        from tqdm import tqdm

        class Bar(tqdm):
            _lock = threading.RLock()  # tqdm's own would fix multiprocessing's start method

        cache.mkdir(parents=True, exist_ok=True)
        # Outside the cache, so that a download that is killed leaves nothing there.
        with (
            tempfile.TemporaryDirectory() as scratch,
            Bar(total=1, unit="B", unit_scale=True) as bar,
        ):
            # Pooch gets no hash, since ours is of the decompressed content.
            store = pooch.create(
                scratch,
                "",
                registry={self.name: None},
                urls={self.name: self.url},
                retry_if_failed=_RETRIES,
            )
            downloader = pooch.HTTPDownloader(progressbar=bar, timeout=_TIMEOUT_SECONDS)
            path = Path(store.fetch(self.name, downloader=downloader))
            stored = self._extract(path) if self.url.endswith(".zip") else path.read_bytes()
        content = self._verified(stored)
        # A new file has the usual permissions, unlike pooch's, and the rename is atomic.
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            (path := Path(scratch, self.name)).write_bytes(stored)
            path.replace(cache / self.name)
        return content

    def _extract(self, path: Path) -> bytes:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if PurePosixPath(member).name == self.name:
                    return archive.read(member)
        raise ValueError(f"the archive has no {self.name}")

    def _verified(self, content: bytes) -> bytes:
        for start, decompress in (b"\x1f\x8b", gzip.decompress), (b"\xfd7zXZ", lzma.decompress):
            try:
                content = decompress(content) if content.startswith(start) else content
            except (EOFError, zlib.error, lzma.LZMAError):
                raise ValueError("it is cut short or damaged") from None
        # Git and editors on Windows change line ends, which changes no number.
        for old, new in ((b"\n", b"\n"), (b"\r\n", b"\n"), (b"\n", b"\r\n")):
            if hashlib.sha256(content.replace(old, new)).hexdigest() == self.sha256:
                return content
        raise ValueError("its checksum is not that of the published file")


@dataclass(frozen=True)
class DownloadedSource(SupervisedSource):
    """Base class of the data sets that are published as one file, with a target."""

    file: ClassVar[RemoteFile]

    def _read_csv(self, **layout: Any) -> Any:
        import pandas as pd

        return pd.read_csv(io.BytesIO(self.file.read()), **layout)

    def _read_r_table(self, name: str) -> Any:
        try:
            import rdata
        except ImportError:
            raise nysbench.InputError(
                f"The dataset {self.name!r} is an R file, and reading it needs the package rdata. "
                "Install it with: pip install rdata"
            ) from None
        return rdata.read_rda(io.BytesIO(self.file.read()))[name]


def _folder(variable: str) -> Path | None:
    value = os.environ.get(variable)
    return Path(os.path.expanduser(value)) if value else None

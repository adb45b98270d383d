"""A file's bytes, whatever its compression, and its text, whatever its encoding and line ends."""

import bz2
import codecs
import contextlib
import functools
import gzip
import io
import itertools
import lzma
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from rlevec.files.foreign import ZIPPED
from rlevec.files.source import FileError, Options, Report, at_line, shown

MAX_LINE = 16 << 20
BLOCK = 1 << 20
LONG_LINE = 1 << 17
UNPACKERS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
    **{b"BZh%d1AY" % level: ("bzip2", bz2.open) for level in range(1, 10)},
}
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
# As in a gzipped file in a .zip. The limit stops an archive that holds itself.
MAX_LAYERS = 3
# What file managers put into an archive.
CLUTTER = ("__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini")
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
LEGACY = "windows-1252"
# It stands for bytes that the encoding does not have, until their line is known.
UNDECODED = "\udc80"
codecs.register_error("rlevec", lambda error: (UNDECODED, getattr(error, "end", 0)))


class NotUtf8(Exception):
    """The file has to be read again, in the encoding that it then has."""


def only_member(members: list[str], asked: str | None) -> str:
    listed = ", ".join(map(shown, members[:10])) + ", ..." * (len(members) > 10)
    if not members:
        raise FileError("the archive is empty")
    if asked not in members and (asked or len(members) > 1):
        raise FileError(f"the file is a .zip: give --member with one of {listed}")
    return asked or members[0]


class File(contextlib.ExitStack):
    """Leaving it closes every stream and temporary file that it has opened."""

    def __init__(self, path: Path, options: Options, report: Report) -> None:
        super().__init__()
        self.report = report
        # Of the innermost file.
        self.name = Path(path.name)
        self.open: Callable[[], IO[bytes]] = lambda: self.enter_context(path.open("rb"))
        self.compressions: list[str] = []
        # Of a .zip that is one document, as .npz and .xlsx are.
        self.members: list[str] = []
        try:
            self.start = self.read_start()
            while len(self.compressions) < MAX_LAYERS and self.unwrap(options.member):
                self.start = self.read_start()
        except BaseException:
            self.close()
            raise
        encoding = options.encoding
        self.is_guessed = encoding is None and not self.marked_encoding()
        self.encoding = encoding or self.marked_encoding() or "utf-8"
        try:
            "".encode(self.encoding)
        except LookupError:
            raise FileError(f"there is no encoding {self.encoding!r}") from None

    def read_start(self) -> bytes:
        with self.open() as stream:
            return stream.read(4096)

    def unwrap(self, member: str | None) -> bool:
        """Takes off one compression or archive, if there is one."""
        packed = self.open
        for mark, (name, unpack) in UNPACKERS.items():
            if self.start.startswith(mark):
                self.open = lambda: self.enter_context(unpack(packed()))  # noqa: B023 (the loop ends)
                self.compressions.append(name)
                return True
        if not self.start.startswith(ZIP):
            return False
        archive = zipfile.ZipFile(self.seekable())
        names = [
            name
            for name in archive.namelist()
            if not name.endswith("/") and set(Path(name).parts).isdisjoint(CLUTTER)
        ]
        is_document = any(name.endswith((".npy", "[Content_Types].xml", *ZIPPED)) for name in names)
        if is_document and member not in names:
            self.members = names
            return False
        name = only_member(names, member)
        if archive.getinfo(name).flag_bits & 1:
            raise FileError("the file is a .zip with a password: unpack it first")
        self.open = functools.partial(archive.open, name)
        self.name = Path(name)
        self.compressions.append(f"zip, member {shown(name)}")
        return True

    def seekable(self) -> IO[bytes]:
        """For formats that are not read from start to end. A packed file is unpacked to a temporary one."""
        if not self.compressions:
            return self.open()
        copy = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 (it is closed on exit)
        shutil.copyfileobj(self.open(), copy)
        copy.seek(0)
        return copy

    def marked_encoding(self) -> str | None:
        if marked := next(
            (name for mark, name in MARKS.items() if self.start.startswith(mark)), None
        ):
            return marked
        # Numbers in UTF-16 have a zero in every other byte.
        even, odd = (4 * self.start[k::2].count(0) > len(self.start) for k in (0, 1))
        return None if even == odd else "utf-16-be" if even else "utf-16-le"

    def check(self, number: int, block: str, has_utf8: bool) -> bool:
        """Returns whether the text so far has shown valid characters beyond ASCII."""
        if "\0" in block:
            line = number + block.count("\n", 0, block.index("\0"))
            raise at_line(line, "a NUL character: this is no text file, or it needs --encoding")
        if block.isascii() or UNDECODED not in block:
            return has_utf8 or not block.isascii()
        if self.is_guessed and not has_utf8 and block.replace(UNDECODED, "").isascii():
            self.encoding, self.is_guessed = LEGACY, False
            self.report.warn(
                f"the file is not UTF-8, so it is read as {LEGACY}; --encoding sets another"
            )
            raise NotUtf8
        line = number + block.count("\n", 0, block.index(UNDECODED))
        raise at_line(line, f"bytes that are not {self.encoding}: give the file's --encoding")

    def blocks(self, skip: int = 0) -> Iterator[tuple[int, str]]:
        """Whole lines, each ending in a line feed, with the number of the first."""
        number, has_utf8 = 1, False
        with io.TextIOWrapper(self.open(), self.encoding, "rlevec") as text:
            while block := text.read(BLOCK):
                rest = text.readline(MAX_LINE + 1)
                if (
                    len(rest) + len(block) - block.rfind("\n") - 1 > MAX_LINE + 1
                    and not block.endswith("\n")
                    or len(rest) > MAX_LINE
                ):
                    raise at_line(
                        number + block.count("\n"),
                        f"longer than the limit of {MAX_LINE} characters",
                    )
                block += rest
                has_utf8 = self.check(number, block, has_utf8)
                # Joined files leave byte-order marks, and DOS ends a file with Ctrl-Z.
                block = block.replace("\ufeff", "").rstrip("\x1a")
                block += "" if block.endswith("\n") else "\n"
                first, number = number, number + block.count("\n")
                if first <= skip:
                    first, block = (
                        skip + 1,
                        "".join(block.split("\n", skip + 1 - first)[skip + 1 - first :]),
                    )
                if block:
                    yield first, block

    def lines(self, skip: int = 0) -> Iterator[str]:
        for _, block in self.blocks(skip):
            yield from block[:-1].split("\n")

    def sample(self, skip: int = 0, most: int = 500) -> list[str]:
        """The first lines; fewer if they are long."""
        found = []
        size = 0
        for line in itertools.islice(self.lines(skip), most):
            found.append(line)
            size += len(line)
            has_enough = len(found) >= 8 or sum(len(own) > LONG_LINE for own in found) >= 4
            if size > BLOCK and has_enough or size > MAX_LINE:
                break
        return found

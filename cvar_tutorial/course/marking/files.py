"""Reading what people send: folders, zip archives, and text in any usual encoding."""

import codecs
import locale
import lzma
import os
import tempfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile, ZipFile

Files = dict[Path, Path]  #: the name of each file in a hand-in -> its place on disk

#: The most that is unpacked for the class, and again for each student. A copy of the whole
#: course has fewer than 20 files and 20 MB.
MAX_BYTES, MAX_FILES = 2 * 10**9, 20_000
#: A password gives a RuntimeError.
UNREADABLE = (BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


def is_hidden(name: str) -> bool:
    """Checkpoints, virtual environments and what archivers add are nobody's work."""
    return name.startswith(".") or name in ("__MACOSX", "__pycache__")


def files_under(place: Path, name: Path) -> Files:
    """The files in a folder that are not hidden, or a single file, with `place` called `name`."""
    found = [place] if place.is_file() else []
    for parent, folders, files in os.walk(place):
        folders[:] = [folder for folder in folders if not is_hidden(folder)]
        found += [Path(parent, file) for file in files if not is_hidden(file)]
    return {name / path.relative_to(place): path for path in sorted(found)}


def read_text(path: Path) -> str:
    """Unicode, or else this computer's encoding, or that of Windows in the west."""
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16" if is_wide else "utf-8-sig", locale.getencoding(), "cp1252"):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return data.decode("latin-1")  # never fails, and leaves the ASCII of the code as it is


@dataclass
class Unpacker:
    """Unpacks archives inside a temporary folder. The limits hold for all of them together."""

    temporary: Path
    size: int = 0
    count: int = 0

    def unpack(self, path: Path) -> Path:
        """`zipfile` makes no link, stays in the folder, and stops at a member's declared size."""
        try:
            with ZipFile(path) as archive:
                size = self.size + sum(member.file_size for member in archive.infolist())
                count = self.count + len(archive.infolist())
                if size > MAX_BYTES or count > MAX_FILES:
                    raise ValueError(f"the limit is {MAX_BYTES / 1e9:g} GB and {MAX_FILES:,} files")
                self.size, self.count = size, count
                folder = Path(tempfile.mkdtemp(dir=self.temporary))
                archive.extractall(folder)
        except UNREADABLE as error:
            raise ValueError(f"{path.name} was not unpacked: {error}") from None
        return folder

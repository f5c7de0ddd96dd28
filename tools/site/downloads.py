"""What a visitor can take home: the package as a wheel, and the chapters as one archive."""

from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from hatchling.builders.wheel import WheelBuilder

from cvar_tutorial.course.chapters import course_files

ARCHIVE = "cvar-course.zip"


def write_downloads(project: Path, folder: Path) -> str:
    """Returns the wheel's file name, which holds the version."""
    folder.mkdir(parents=True, exist_ok=True)
    with ZipFile(folder / ARCHIVE, "w", ZIP_DEFLATED) as archive:
        for path in course_files():
            archive.write(path, f"cvar-course/{path.name}")
    [wheel] = WheelBuilder(str(project)).build(directory=str(folder), versions=["standard"])
    return Path(wheel).name

"""The records of archival tags, in metres, °C and psu, whichever maker wrote them."""

from livetrack.formats.archives.reading import ARCHIVE_COLUMNS, Archive, read_archive
from livetrack.formats.archives.trimming import in_water

__all__ = ["ARCHIVE_COLUMNS", "Archive", "in_water", "read_archive"]

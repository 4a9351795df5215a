"""Two-line element sets, with or without name lines."""

import re

from ...errors import InputError
from .entry import Entry, quoted

ELEMENT_LINE = re.compile(r"^[^\S\n]*[12]\s+\w{1,6}\s.{30}", re.M)
# sgp4 reads whatever stands in a column, so a letter O or a lost space would give a wrong orbit and no error.
_NUMBER, _POWER, _ANGLE = r"[ \dA-HJ-NP-Z][ \d]{3}\d", r"[ +-]\d{5}[ +-]\d", r"(?:  \d| \d\d|\d{3})\.\d{4}"
_COLUMNS = {
    "1": rf"1 {_NUMBER}[A-Z ] [ \w]{{8}} \d\d[ \d]{{2}}\d\.\d{{8}} [ +0-]\.\d{{8}} {_POWER} {_POWER} [ \d] [ \d]{{4}}",
    "2": rf"2 {_NUMBER} {_ANGLE} {_ANGLE} \d{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{5}}",
}


def read_tles(text: str) -> list[Entry]:
    from sgp4.alpha5 import from_alpha5

    lines = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip())
    entries, name = [], ""
    for number, line in lines:
        if not ELEMENT_LINE.match(line) and not re.match(r"[12] \w{5}[A-Z]? ", line):
            name = "" if line.startswith("#") else line.removeprefix("0 ")
            continue
        first, second = _checked("1", number, line), _checked("2", *next(lines, (number + 1, "")))
        if first[2:7] != second[2:7]:
            raise InputError(f"line {number} is for object {first[2:7]}, but the line after it for {second[2:7]}")
        if not 1 <= (day := float(first[20:32])) < 367:
            raise InputError(f"line {number} is dated day {day:g} of its year")
        launch = first[9:17].strip()
        values = {
            "OBJECT_NAME": name,
            "OBJECT_ID": launch and f"{19 if launch >= '57' else 20}{launch[:2]}-{launch[2:]}",
            "NORAD_CAT_ID": str(from_alpha5(first[2:7].replace(" ", "0"))),
            "EPHEMERIS_TYPE": first[62],
            "TLE_LINE1": first,
            "TLE_LINE2": second,
        }
        entries.append(Entry("TLE", values))
        name = ""
    return entries


def _checked(which: str, number: int, line: str) -> str:
    from sgp4.io import compute_checksum

    if not re.fullmatch(_COLUMNS[which] + r"\d?", line.upper(), re.A):
        raise InputError(
            f"line {number} should be line {which} of a TLE, with each figure in its place among 69 columns, "
            f"but is {quoted(line) if line else 'missing'}"
        )
    if line[68:] not in ("", str(checksum := compute_checksum(line))):
        raise InputError(f"line {number} has the checksum {line[68]}, but its digits give {checksum}: {quoted(line)}")
    return line.upper()

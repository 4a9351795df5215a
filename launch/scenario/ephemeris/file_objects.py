"""From a file of any format to the entries of one object."""

import difflib
import json
import re
import unicodedata
from pathlib import Path

from ...errors import InputError
from .ccsds import read_csv, read_json, read_kvn, read_xml
from .entry import Entry, quoted
from .tle import ELEMENT_LINE, read_tles

MAX_BYTES = 64_000_000
_MOST_LISTED = 20
_Identity = tuple[str, str]  # a number and a name


class FileObjects:
    def __init__(self, path: Path) -> None:
        # Many pieces of debris share one name, and craft that are not yet launched share one number.
        self._objects: dict[_Identity, list[Entry]] = {}
        self._by_label: dict[str, set[_Identity]] = {}
        for entry in _read_entries(path):
            number, launch = (_label(entry.values.get(key, "")) for key in ("NORAD_CAT_ID", "OBJECT_ID"))
            identity = (number or launch, entry.name.upper())
            self._objects.setdefault(identity, []).append(entry)
            for label in filter(None, (number, launch, _label(entry.name))):
                self._by_label.setdefault(label, set()).add(identity)

    def entries_of(self, wanted: str | int | None) -> list[Entry]:
        """In the file's order. `wanted` is a name, a catalogue number or an international designator."""
        from sgp4.alpha5 import from_alpha5

        if wanted is None:
            found, label = set(self._objects), ""
        else:
            label = _label(str(wanted))
            if label not in self._by_label and re.fullmatch(r"[A-HJ-NP-Z][0-9]{4}", label):
                label = str(from_alpha5(label))
            found = self._by_label.get(label, set())
            # SAT-1-11 and SAT-11-1 have one label.
            found = {(number, name) for number, name in found if name == str(wanted).strip().upper()} or found
        if len(found) == 1:
            return self._objects[next(iter(found))]
        if wanted is None:
            raise InputError(f"it has several objects, so say which with `object`; it holds {self._listed(found, '')}")
        if found:
            raise InputError(
                f"object = {quoted(str(wanted))} matches several, so give a name or number that only one has: "
                f"{self._listed(found, '')}"
            )
        everything = self._listed(set(self._objects), label)
        raise InputError(f"object = {quoted(str(wanted))} matches nothing; it holds {everything}")

    def _listed(self, identities: set[_Identity], near: str) -> str:
        entries = [entries[0] for identity, entries in self._objects.items() if identity in identities]
        if near and len(entries) > _MOST_LISTED:
            close = difflib.get_close_matches(near, self._by_label, _MOST_LISTED)
            entries.sort(key=lambda entry: (near not in _label(entry.name), _label(entry.name) not in close))
        names = []
        for entry in entries[:_MOST_LISTED]:
            number = entry.values.get("NORAD_CAT_ID") or entry.values.get("OBJECT_ID") or entry.name
            names.append(entry.name[:40] + (f" ({number[:20]})" if number != entry.name else ""))
        return ", ".join(names) + (f" and {len(entries) - len(names):,} more" if len(entries) > len(names) else "")


def _label(text: str) -> str:
    """The same whatever the letter case, spaces, hyphens or leading zeros."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", text).upper()).lstrip("0")


def _read_entries(path: Path) -> list[Entry]:
    try:
        if not path.is_file():  # opening a pipe would wait for ever
            raise InputError("it is not a regular file" if path.exists() else "there is no such file")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"it is larger than the limit of {MAX_BYTES:,} bytes; cut it down to the objects and days needed"
        )
    text = content.decode(json.detect_encoding(content), errors="replace")
    # Files that were joined have a byte-order mark in the middle, and text from a web page has odd spaces.
    text = re.sub(r"\r\n?", "\n", re.sub("[\ufeff\u200b\x1a]", "", text)).replace("\xa0", " ")
    start = text.lstrip()[:2000]
    if not start:
        raise InputError("it is empty")
    if "\0" in text:
        raise InputError("it is not text; if it is an archive, unpack it")
    if start[0] == "<":
        entries = read_xml(text)
    elif re.match(r'\[\s*[{\]]|\{\s*"', start):
        entries = read_json(text)
    elif re.search(r"^[^\S\n]*CCSDS_\w+_VERS\s*=", text, re.I | re.M):
        entries = read_kvn(text)
    elif re.match(r".*,.*MEAN_MOTION", start, re.I):
        entries = read_csv(text)
    elif ELEMENT_LINE.search(text):
        entries = read_tles(text)
    else:
        raise InputError(f"it is not a TLE file, nor a CCSDS OEM, OPM or OMM; it starts {quoted(start)}")
    if not entries:
        raise InputError("it holds no states or elements")
    return entries

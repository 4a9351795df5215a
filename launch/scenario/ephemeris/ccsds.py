"""CCSDS orbit messages, as text or XML, and the catalogues' JSON and CSV forms of the OMM.

brahe's reader is not used: it takes a figure in [m] for one in km.
"""

import csv
import json
import re
from collections.abc import Iterable, Iterator
from xml.etree import ElementTree

from ...errors import InputError
from .entry import STATE_KEYS, Entry, finite_number, quoted

_Item = tuple[str, str | list[float]]
"""A keyword and its value, or a date and its state."""
# CelesTrak leaves these out of JSON and CSV.
_CATALOGUE = {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP4"}


def read_kvn(text: str) -> list[Entry]:
    return _entries(_kvn_items(text))


def _kvn_items(text: str) -> Iterator[_Item]:
    in_covariance = False
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or (first := words[0].upper()).startswith("COMMENT"):
            continue
        if first in ("COVARIANCE_START", "COVARIANCE_STOP", "META_START", "META_STOP"):
            in_covariance = first == "COVARIANCE_START"
            yield first, ""
        elif in_covariance:
            continue
        elif "=" in line:
            key, _, value = line.partition("=")
            yield key.strip().upper(), value.strip()
        elif len(words) in (7, 10) and first[0].isdigit():  # the last three of ten are accelerations
            yield first, [finite_number(word, f"a figure on line {number}") for word in words[1:]][:6]
        else:
            raise InputError(f"line {number} is neither KEYWORD = value nor a date and six figures: {quoted(line)}")


def read_xml(text: str) -> list[Entry]:
    if "<!ENTITY" in text:
        raise InputError("it defines XML entities, which no orbit message does")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML ({error}); it starts {quoted(text)}") from None
    if _tag(root) != "NDM" and _tag(root) not in ("OEM", "OPM", "OMM"):
        raise InputError(f"it is XML for {quoted(_tag(root))}, and not an OEM, OPM or OMM")
    return _entries(_xml_items(root))


def _xml_items(root: ElementTree.Element) -> Iterator[_Item]:
    kind = ""
    for element in root.iter():
        tag = _tag(element)
        if tag in ("OEM", "OPM", "OMM") or element.get("id", "").startswith("CCSDS_"):
            kind = tag
            yield f"CCSDS_{tag}_VERS", ""
        elif tag == "METADATA":
            yield "META_START", ""
        elif tag == "STATEVECTOR" and kind == "OEM":
            vector = Entry("stateVector", {_tag(child): _value(child) for child in element})
            yield vector.text("EPOCH"), vector.state_km()
            element.clear()
        elif tag in ("HEADER", "COVARIANCEMATRIX", "USERDEFINEDPARAMETERS"):
            element.clear()
        elif tag != "COMMENT" and (value := _value(element)):
            yield tag, value


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2].upper()


def _value(element: ElementTree.Element) -> str:
    text = (element.text or "").strip()
    return f"{text} [{element.get('units')}]" if text and element.get("units") else text


def _entries(items: Iterable[_Item]) -> list[Entry]:
    entries: list[Entry] = []
    for key, value in items:
        if version := re.fullmatch(r"CCSDS_(\w+)_VERS", key):
            if version[1] not in ("OEM", "OPM", "OMM"):
                raise InputError(f"it is a CCSDS {quoted(version[1])}, and not an OEM, OPM or OMM")
            entries.append(Entry(version[1]))
        elif not entries:
            raise InputError(f"{quoted(key)} comes before the line that gives the message's kind and version")
        elif not isinstance(value, str):
            if entries[-1].kind != "OEM":
                raise InputError(f"it is an {entries[-1].kind}, but has a line of states as an OEM does")
            entries[-1].dates.append(key)
            entries[-1].states_km.append(value)
        elif key == "META_START" and (entries[-1].kind == "OEM" or "EPOCH" in entries[-1].values):
            entries.append(Entry(entries[-1].kind))
        elif value:
            entry = entries[-1]
            if key == "MAN_EPOCH_IGNITION":
                entry.manoeuvres.append(Entry("manoeuvre"))
            holder = entry.manoeuvres[-1] if key.startswith("MAN_") and entry.manoeuvres else entry
            if holder.values.setdefault(key, value) != value:
                raise InputError(f"it gives {quoted(key)} twice: {quoted(holder.values[key])} and {quoted(value)}")
    for entry in entries:
        if entry.kind == "OPM" and entry.values.keys() & STATE_KEYS:
            entry.dates, entry.states_km = [entry.text("EPOCH")], [entry.state_km()]
    return [entry for entry in entries if entry.dates or entry.kind == "OMM"]


def read_json(text: str) -> list[Entry]:
    try:
        rows = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    rows = rows if isinstance(rows, list) else [rows]
    return [_catalogue_entry(row.items()) for row in rows if isinstance(row, dict)]


def read_csv(text: str) -> list[Entry]:
    try:
        heading, *rows = (row for row in csv.reader(text.split("\n"), skipinitialspace=True) if "".join(row).strip())
        return [_catalogue_entry(zip(heading, row, strict=True)) for row in rows]
    except (csv.Error, ValueError):
        raise InputError("it starts as CSV, but its rows do not each have one value for each heading") from None


def _catalogue_entry(pairs: Iterable[tuple[str, object]]) -> Entry:
    given = {key.strip().upper(): str(value).strip() for key, value in pairs if isinstance(value, str | int | float)}
    return Entry("OMM", _CATALOGUE | given)

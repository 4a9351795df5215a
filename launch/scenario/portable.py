"""A scenario and its laws as they are stored or sent to another host."""

import hashlib
import json
from pathlib import Path
from typing import Any

from ...agent.loader.law_code import LawCode
from ...agent.loader.law_names import law_file
from ...groundsim.record.files import write_whole
from .checking import Checked
from .model import Scenario, holder_of_law


def law_folders(scenario: Scenario) -> dict[Path, str]:
    """For each folder that holds a law's file, the name under which it is stored: law, law-2 and so on."""
    files = (law_file(law.name) for law in scenario.laws().values())
    folders = dict.fromkeys(file[0].parent for file in files if file)
    return {folder: f"law-{number}" if number > 1 else "law" for number, folder in enumerate(folders, 1)}


def file_laws(checked: Checked) -> list[tuple[str, LawCode]]:
    """The stored folder and the code of each law that is a file."""
    folders, laws = law_folders(checked.scenario), {law.name: law.copy.code for law in checked.laws.values()}
    return [(folders[file[0].parent], code) for name, code in laws.items() if (file := law_file(name))]


def law_sources(checked: Checked) -> dict[str, bytes]:
    """The source of each file law and of the modules beside it, by path in a run folder."""
    return {f"{folder}/{path}": source for folder, code in file_laws(checked) for path, source in code.sources.items()}


def write_law_sources(sources: dict[str, bytes], folder: Path) -> None:
    for relative, content in sources.items():
        (folder / relative).parent.mkdir(parents=True, exist_ok=True)
        write_whole(folder / relative, content)


def portable_tables(scenario: Scenario) -> dict[str, Any]:
    """The scenario's tables, with a file law named as `law/FILE.py:Class` in place of its own path."""
    tables = scenario.tables()
    folders = law_folders(scenario)
    for craft, law in scenario.laws().items():
        if file := law_file(law.name):
            holder_of_law(tables, craft)["law"]["name"] = f"{folders[file[0].parent]}/{file[0].name}:{file[1]}"
    return tables


def fingerprint(checked: Checked) -> str:
    """Equal on two hosts if they would fly the same run. Names, timeouts and expectations play no part."""
    ignored = ("name", "description", "agents", "record", "expect")
    ignored += () if checked.scenario.environment.full_model else ("epoch",)
    tables = {key: value for key, value in portable_tables(checked.scenario).items() if key not in ignored}
    source = b"".join(content for _, content in sorted(law_sources(checked).items())).replace(b"\r\n", b"\n")
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode() + source).hexdigest()[:16]

"""A scenario and its law as they are stored or sent to another host."""

import hashlib
import json
from pathlib import Path
from typing import Any

from ...agent.loader.law_names import law_file
from ...groundsim.record.files import write_whole
from .checking import Checked
from .model import Scenario


def law_sources(checked: Checked) -> dict[str, bytes]:
    """A file law's source and that of the modules beside it, by relative path. Empty for an installed law."""
    return checked.code.sources if law_file(checked.scenario.law.name) else {}


def write_law_sources(sources: dict[str, bytes], folder: Path) -> None:
    for relative, content in sources.items():
        (folder / relative).parent.mkdir(parents=True, exist_ok=True)
        write_whole(folder / relative, content)


def portable_tables(scenario: Scenario) -> dict[str, Any]:
    """The scenario's tables, with a file law named as `law/FILE.py:Class` in place of its own path."""
    tables = scenario.tables()
    if file := law_file(scenario.law.name):
        tables["law"]["name"] = f"law/{file[0].name}:{file[1]}"
    return tables


def fingerprint(checked: Checked) -> str:
    """Equal on two hosts if they would fly the same run. Names, timeouts and expectations play no part."""
    ignored = ("name", "description", "epoch", "agents", "record", "expect")
    tables = {key: value for key, value in portable_tables(checked.scenario).items() if key not in ignored}
    source = b"".join(content for _, content in sorted(law_sources(checked).items())).replace(b"\r\n", b"\n")
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode() + source).hexdigest()[:16]

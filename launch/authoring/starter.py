"""The folder that `orbitswarm new` writes."""

import re
import unicodedata
from pathlib import Path
from string import Template

from ..errors import InputError

_TEMPLATES = Path(__file__).parent / "templates"
_FILES = ("law.py", "scenario.toml", "test_law.py")


def write_starter(folder: Path) -> list[Path]:
    words = re.findall(r"[A-Za-z0-9]+", unicodedata.normalize("NFKD", folder.name).encode("ascii", "ignore").decode())
    stem = "".join(word[0].upper() + word[1:] for word in words).removesuffix("Law")
    # The suffix also keeps the class clear of keywords, and of every name that the file imports.
    class_name = f"{stem if stem[:1].isalpha() else 'My' + stem}Law"
    try:
        folder.mkdir(parents=True)
        for name in _FILES:
            template = Template((_TEMPLATES / f"{name}.txt").read_text(encoding="utf-8"))
            (folder / name).write_text(template.substitute(ClassName=class_name), encoding="utf-8")
    except FileExistsError:
        raise InputError(f"{folder} already exists; choose another name") from None
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from None
    return [folder / name for name in _FILES]

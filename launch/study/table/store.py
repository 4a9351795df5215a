"""A study's folder: which study it holds, and each run's result, saved as it comes."""

import contextlib
import fcntl
import json
import os
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

from ....agent.loader.law_names import BUILT_IN
from ....groundsim.record.files import write_json
from ...errors import InputError
from ..plan.grid import Study
from ..plan.values import value_text
from ..workers.run_result import RunResult

STUDY_FORMAT = 1
_IDENTITY, _JOURNAL = "study.json", "runs.jsonl"
_DIFFERENCES = {
    "question": "what is searched for",
    "vary": "the varied keys or their values",
    "seeds": "the seeds",
    "scenarios": "the scenario or its overrides",
    "laws": "the law's code",
}


class Journal:
    """One line of JSON a run, only ever added to, so that a sweep killed at any moment loses no finished run."""

    def __init__(self, file: BinaryIO, folder: Path, release: str) -> None:
        self._file, self._folder, self._release = file, folder, release
        self._saved: dict[tuple[int, str | None], RunResult] = {}
        self._added: set[int] = set()
        file.seek(0)
        line = b"\n"
        for line in file:
            # A line that a crash cut short is a run to fly again.
            with contextlib.suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                result = RunResult(**{key: entry[key] for key in RunResult.__required_keys__})
                self._saved[entry["run"], entry.get("of")] = result
        self._ends_whole = line.endswith(b"\n")

    def run_results(self, study: Study) -> dict[int, RunResult]:
        saved = ((run, self._saved.get((run, _probe_of(study, run)))) for run in range(study.run_count))
        return {run: result for run, result in saved if result}

    def to_fly(self, study: Study) -> list[int]:
        """The runs with no result, or with one from an earlier attempt that may be the machine's fault."""
        results = self.run_results(study)
        if self._release == version("orbitswarm"):
            settled = self._added | {run for run, result in results.items() if result["digest"]}
            return [run for run in range(study.run_count) if run not in settled]
        if len(results) < study.run_count:
            raise InputError(
                f"{self._folder} holds an unfinished study of orbitswarm {self._release}, which another release "
                "does not continue; finish it with that one, or choose another --out"
            )
        return []

    def add(self, study: Study, number: int, result: RunResult) -> None:
        probe, kept = _probe_of(study, number), {key: value for key, value in result.items() if key != "lost"}
        line = json.dumps({"run": number, **({"of": probe} if probe else {}), **kept}, separators=(",", ":")) + "\n"
        self._file.write((line if self._ends_whole else f"\n{line}").encode())
        self._file.flush()
        self._ends_whole = True
        self._saved[number, probe] = result
        self._added.add(number)


def _probe_of(study: Study, run: int) -> str | None:
    """If a run of a search turns out otherwise when it is tried again, later numbers stand for other values."""
    return study.run_label(run) if study.question else None


@contextlib.contextmanager
def open_journal(folder: Path, study: Study) -> Iterator[Journal]:
    """Claim a folder that is new, empty or already this study's."""
    identity = _identity(study)
    with contextlib.ExitStack() as stack:
        try:
            names = [name for name in os.listdir(folder) if not name.startswith(".")] if folder.exists() else []
            if _IDENTITY not in names and set(names) - {_JOURNAL}:
                raise InputError(f"{folder} holds files that are not a sweep's; choose another --out")
            folder.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context((folder / _JOURNAL).open("a+b"))
            _lock(file, folder)
            release = identity["orbitswarm"]
            if (folder / _IDENTITY).exists():
                release = _check_same_study(folder, identity, study)
            elif file.tell():
                raise InputError(f"{folder} holds runs but no {_IDENTITY} to say of what; choose another --out")
            else:
                write_json(folder / _IDENTITY, identity)
            journal = Journal(file, folder, release)
        except OSError as error:
            raise InputError(f"cannot use the folder {folder}: {error.strerror}") from None
        journal.to_fly(study)  # refuses an unfinished study of another release before its table is written over
        yield journal


def _lock(file: BinaryIO, folder: Path) -> None:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"another sweep is running in {folder} now") from None
    except OSError:
        pass  # some clusters' file systems have no locks


def _identity(study: Study) -> dict[str, Any]:
    return {
        "format": STUDY_FORMAT,
        "name": study.name,
        **({"question": study.question} if study.question else {}),
        "set": {key: value_text(value) for key, value in study.overrides.items()},
        "vary": [[key, list(map(value_text, values))] for key, values in study.vary.items()],
        "seeds": {"first": study.seeds[0], "count": len(study.seeds)},
        "orbitswarm": version("orbitswarm"),
        "laws": list(dict.fromkeys(combination.law_hash for combination in study.combinations)),
        "scenarios": [combination.scenario_hash() for combination in study.combinations],
    }


def _check_same_study(folder: Path, identity: dict[str, Any], study: Study) -> str:
    """Returns the release that began it."""
    try:
        saved = json.loads((folder / _IDENTITY).read_bytes())
        newer = saved["format"] > STUDY_FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder}: its {_IDENTITY} is damaged; choose another --out") from None
    if newer:
        raise InputError(f"{folder} is in study format {saved['format']}, which needs a newer orbitswarm")
    differences = dict(_DIFFERENCES)
    if saved.get("orbitswarm") != identity["orbitswarm"]:
        # What comes with a release changes with it, so there its name has to do.
        if any(combination.tables["law"]["name"] in BUILT_IN for combination in study.combinations):
            del differences["laws"]
        if study.is_shipped:
            differences["name"] = differences["set"] = differences.pop("scenarios")
    for key, what in differences.items():
        if saved.get(key) != identity.get(key):
            raise InputError(
                f"{folder} holds a different study, which differs in {what} (see its {_IDENTITY}); choose another --out"
            )
    return str(saved.get("orbitswarm"))

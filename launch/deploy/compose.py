"""A scenario as a Compose file, with a container for each craft, and as a whole build context."""

import hashlib
import os
import shutil
import stat
from importlib import metadata
from pathlib import Path, PurePosixPath

import tomli_w

from ...agent.loader.law_names import BUILT_IN, law_file
from ..errors import InputError
from ..scenario.checking import SHIPPED_FOLDER, check_scenario, find_scenario
from ..scenario.dotted_keys import value_at
from ..scenario.portable import law_folders
from ..scenario.toml_input import key_parts, parse_overrides, read_tables
from ..shells.addresses import DEFAULT_PORT
from ..shells.choice import ShellChoice

WATCH_PORT = 5580

_PARTS = ("protocol", "agent", "groundsim", "launch")
_TEMPLATES = Path(__file__).parent / "templates"
_WORKDIR = "/swarm"  # the Dockerfile's

# Only craft-0 has `build`, because Compose 2 builds an image for each service that has, and 1.29 starts with craft-0.
_HEAD = """\
# Written by `orbitswarm compose`. `docker compose up` flies it, and the run lands in ./runs.

# craft-0 builds the one image. No registry can be at .invalid, so it is never pulled. Compose 2 tags it with the
# project's name, and 1.29 does if COMPOSE_PROJECT_NAME is set.
x-image: &image
  image: orbitswarm.invalid/swarm:${{COMPOSE_PROJECT_NAME:-{tag}}}
  pull_policy: never

x-craft: &craft
  <<: *image
  init: true  # process 1 cannot SIGKILL itself, as an agent must at a scheduled kill
  networks: [swarm]
{craft_volumes}
services:
  groundsim:
    <<: *image
    init: true
    networks: [swarm]
{hostname}\
    # Root only for long enough to become the owner of ./runs, who can then read and delete the run.
    # A ./runs that Docker had to make is first given to the owner of the Dockerfile.
    user: root
    entrypoint:{anchor}
      - sh
      - -ec
      - |
        [ "$$1" != groundsim ] || for part in /folder/*; do
          diff -rq -x __pycache__ -x '.*' -x '*.key' "$$part" "/source/$${{part##*/}}" ||
            {{ echo "error: the image was not built from this folder's source as it stands; add --build"; exit 2; }}
        done
        find runs -maxdepth 0 -empty -user root -exec chown --reference=Dockerfile runs ';'
        exec setpriv --reuid "$$(stat -c %u runs)" --regid "$$(stat -c %g runs)" --clear-groups orbitswarm "$$@"
      - sh
    command: {command}
    volumes:
      - ./runs:{workdir}/runs
      - ./Dockerfile:{workdir}/Dockerfile:ro
{source_volumes}{groundsim_volumes}\
    # So Ctrl-C stops the groundsim first, and the run is interrupted before any craft is seen to die.
    depends_on: [{services}]
"""
_CRAFT = """\
  {service}:
    <<: *craft
{build}\
    command: {command}
"""
# An internal network can publish no port, and the page needs only the run folder, so it is not on the swarm's.
_WATCH = """\
  # The live page. Its address, token included, is in this service's log. It stays up after the run.
  watch:
    <<: *image
    init: true
    networks: [page]
    user: root
    entrypoint: *as-owner
    command: ["watch", "runs", "--flown-by", "{host}", "--host", "0.0.0.0", "--port", "{port}", "--no-browser"]
    ports: ["127.0.0.1:{port}:{port}"]
    volumes:
      - ./runs:{workdir}/runs
      - ./Dockerfile:{workdir}/Dockerfile:ro
    depends_on: [craft-0]
"""
_TAIL = """
networks:
  swarm:
    internal: true
"""


class Composition:
    """One scenario, checked, with the user's files that its containers need. `assignments` are those of `--set`."""

    def __init__(self, source: str, assignments: list[str], shell: ShellChoice, watch_port: int | None = None) -> None:
        overrides = parse_overrides(assignments)
        checked = check_scenario(source, overrides)
        self.warnings = list(checked.warnings)
        self._count, self._watch_port = checked.scenario.count, watch_port
        self._shell = shell.watched(checked) if watch_port else shell
        self._files: dict[PurePosixPath, Path] = {}  # on this host, by path from the containers' working folder
        path = find_scenario(source)
        inside, as_written = self._add_scenario(path), read_tables(path)
        assignments = list(assignments)

        def place(key: str, file: Path, elsewhere: PurePosixPath, suffix: str = "") -> PurePosixPath:
            """The folder for a file that a key names: where the scenario's own text leads, if that can be."""
            written = Path(str(value_at(as_written, key)).removesuffix(suffix))
            is_set = any(f"{key}.".startswith(".".join([*key_parts(given), ""])) for given in overrides)
            stays_inside = not written.is_absolute() and ".." not in written.parts
            if stays_inside and not is_set and os.path.abspath(path.parent / written) == str(file):
                return inside.parent / written.parent
            assignments.append(f"{key}={_WORKDIR}/{elsewhere}/{file.name}{suffix}")
            return elsewhere

        stored_as = law_folders(checked.scenario)
        for law in checked.laws.values():
            if named := law_file(law.name):
                (file, class_name), key = named, ".".join([*key_parts(law.key), "name"])
                folder = place(key, file, PurePosixPath(stored_as[file.parent]), f":{class_name}")
                self._files |= {folder / name: file.parent / name for name in sorted(law.copy.code.sources)}
            elif law.name not in BUILT_IN and not law.law_class.__module__.startswith("orbitswarm."):
                self.warnings.append(
                    f"the image holds only orbitswarm, and the law {law.name} comes from another package: "
                    "install that in the Dockerfile, or name the law as file.py:Class"
                )
        for craft, file in checked.ephemerides.items():
            self._files[place(f"craft.{craft}.ephemeris", file, PurePosixPath(f"ephemeris-{craft}")) / file.name] = file
        self._arguments = [str(inside), *(word for assignment in assignments for word in ("--set", assignment))]

    def file_for_clone(self) -> str:
        """It mounts the user's files from where they are, so a later `up` flies them as they then stand."""
        for path in self._files.values():
            if not path.stat().st_mode & stat.S_IROTH:
                raise InputError(
                    f"{path}: agents run unprivileged and could not read it; "
                    "allow that with `chmod a+r`, or use --out DIR, which makes a copy"
                )
        return self._text({inside: str(path.resolve()) for inside, path in self._files.items()}, "clone")

    def write_context(self, folder: Path) -> None:
        """All that `docker compose up` needs, with copies of the user's files and of the installed package."""
        tag = hashlib.sha256(os.fsencode(os.path.realpath(folder))).hexdigest()[:12]
        text = self._text({inside: f"./{inside}" for inside in self._files}, tag)
        try:
            if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
                raise InputError(f"{folder} is already in use, and nothing is overwritten; choose another --out")
            (folder / "runs").mkdir(parents=True)
            _copy_package(folder)
            shutil.copyfile(_TEMPLATES / "Dockerfile", folder / "Dockerfile")
            shutil.copyfile(_TEMPLATES / "dockerignore", folder / ".dockerignore")
            for inside, path in self._files.items():
                (folder / inside).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, folder / inside).chmod(0o644)
            (folder / "docker-compose.yml").write_text(text)
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None

    def _add_scenario(self, path: Path) -> PurePosixPath:
        """Returns the containers' name for it."""
        if path.parent == SHIPPED_FOLDER:
            return PurePosixPath(path.stem)
        if not path.is_file():
            raise InputError(f"{path}: only a regular file can be mounted in a container; save the scenario in one")
        # A scenario.toml takes its name from its folder.
        folder = path.resolve().parent.name if path.name == "scenario.toml" else ""
        inside = PurePosixPath("scenario", folder, path.name)
        self._files[inside] = path
        return inside

    def _text(self, mounts: dict[PurePosixPath, str], tag: str) -> str:
        """`tag` is the image's where Compose does not tell the file its project's name."""

        def volumes(indent: int) -> str:
            return "".join(
                f"{' ' * indent}- {{type: bind, source: {_quoted(source)}, "
                f"target: {_quoted(f'{_WORKDIR}/{inside}')}, read_only: true}}\n"
                for inside, source in mounts.items()
            )

        def command(name: str, *options: str) -> str:
            return f"[{', '.join(map(_quoted, [name, *self._arguments, *options]))}]"

        # The network is internal and no port is published, so it goes without a key.
        ground = ["--listen", f"0.0.0.0:{DEFAULT_PORT}", "--open"]
        agent = ["--connect", f"groundsim:{DEFAULT_PORT}", "--spare"]
        if self._shell.pace:
            ground += ["--pace", repr(self._shell.pace)]
        if self._shell.speed:
            ground += ["--realtime", repr(self._shell.speed)]
        if self._shell.kind == "direct":
            ground.append("--direct")
            agent.append("--open")
        services = [f"craft-{craft}" for craft in range(self._count)]
        # Other runs may be flying in ./runs, so the page knows this file's by its groundsim's host name.
        port, host = self._watch_port, f"groundsim-{self._watch_port}"
        head = _HEAD.format(
            hostname=f"    hostname: {host}\n" if port else "",
            anchor=" &as-owner" if port else "",
            craft_volumes=f"  volumes:\n{volumes(4)}" if mounts else "",
            source_volumes="".join(f"      - ./{part}:/folder/{part}:ro\n" for part in _PARTS),
            groundsim_volumes=volumes(6),
            tag=tag,
            command=command("groundsim", *ground),
            workdir=_WORKDIR,
            services=", ".join([*services, "watch"] if port else services),
        )
        craft = (
            _CRAFT.format(
                service=service,
                build="" if craft else "    build: .\n",
                command=command("agent", "--craft", str(craft), *agent),
            )
            for craft, service in enumerate(services)
        )
        watch = _WATCH.format(host=host, port=port, workdir=_WORKDIR) if port else ""
        return head + "".join(craft) + watch + _TAIL + ("  page: {}\n" if port else "")


def _quoted(text: str) -> str:
    """A YAML string in ASCII, which Compose reads back as exactly `text`."""

    def escaped(character: str) -> str:
        code = ord(character)
        if 0xD800 <= code <= 0xDFFF:
            raise InputError(f"{text!a} is not valid UTF-8, which is all that a Compose file can hold")
        if not " " <= character <= "~":
            return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
        return {"$": "$$", '"': '\\"', "\\": "\\\\"}.get(character, character)

    return f'"{"".join(map(escaped, text))}"'


def _copy_package(folder: Path) -> None:
    """Lay the installed package out as a clone is, so that one Dockerfile builds both."""
    for part in _PARTS:
        source = Path(__file__).parents[2] / part
        for path in sorted(source.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                copy = folder / part / path.relative_to(source)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copy)
    installed = metadata.distribution("orbitswarm")
    packages = [path.parent.relative_to(folder) for part in _PARTS for path in (folder / part).rglob("__init__.py")]
    pyproject = {
        "build-system": {"requires": ["setuptools>=69"], "build-backend": "setuptools.build_meta"},
        "project": {
            "name": "orbitswarm",
            "version": installed.version,
            "dependencies": [needed for needed in installed.requires or () if "extra ==" not in needed],
            "optional-dependencies": {
                "earth": [needed.partition(";")[0] for needed in installed.requires or () if '"earth"' in needed]
            },
            "scripts": {script.name: script.value for script in installed.entry_points.select(group="console_scripts")},
        },
        "tool": {
            "setuptools": {
                "packages": sorted(".".join(("orbitswarm", *package.parts)) for package in packages),
                "package-dir": {f"orbitswarm.{part}": part for part in _PARTS},
                "package-data": {"*": ["**/*"]},
            }
        },
    }
    (folder / "pyproject.toml").write_text(tomli_w.dumps(pyproject))

"""One private copy of a law's modules, so that craft in one process share no more than craft in many."""

import importlib
import importlib.util
import linecache
import os
import sys
from functools import lru_cache
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, SourceFileLoader
from types import CodeType, ModuleType

from ...protocol.contract.settings import suggest
from ..api.law import Law
from .law_code import LawCode, read_law
from .law_names import LawNotFound


class LawCopy:
    """Inside `with`, an import of one of the law's own modules gives this copy's. Outside, no trace is left.

    A law may import in the middle of a step, so all its code is run inside.
    """

    def __init__(self, code: LawCode) -> None:
        self.code = code
        # A folder with no __init__.py is a package too.
        self._names = {name.rsplit(".", up)[0] for name in code.paths for up in range(name.count(".") + 1)}
        self._modules: dict[str, ModuleType] = {}
        self._hidden: dict[str, ModuleType] = {}

    def __enter__(self) -> "LawCopy":
        if self._names:
            self._hidden = self._swap_in(self._modules)
            sys.meta_path.insert(0, self)
            sys.path.append(self.code.folder)  # for a compiled module beside the law
        return self

    def __exit__(self, *_: object) -> None:
        if self._names:
            self._modules = self._swap_in(self._hidden)
            sys.meta_path.remove(self)
            if sys.path[-1] == self.code.folder:
                sys.path.pop()

    def load(self) -> type[Law]:
        """Call inside `with`."""
        module = importlib.import_module(self.code.module)
        classes = {name: value for name, value in vars(module).items() if isinstance(value, type)}
        laws = {name: value for name, value in classes.items() if issubclass(value, Law) and value is not Law}
        if (name := self.code.class_name) not in laws:
            where = getattr(module, "__file__", None) or module.__name__
            hint = f"; {suggest(name, laws)}" if laws else ""
            raise LawNotFound(f"{where} has no subclass of Law called '{name}'{hint}")
        return laws[name]

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """What `sys.meta_path` asks of a finder."""
        if name not in self._names:
            return None
        if (path := self.code.paths.get(name)) is None:
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = [os.path.join(self.code.folder, *name.split("."))]
            return spec
        file = os.path.join(self.code.folder, path)
        loader: Loader = _KeptSource(name, file, self.code.sources[path], self._names)
        return importlib.util.spec_from_file_location(name, file, loader=loader)

    def _swap_in(self, modules: dict[str, ModuleType]) -> dict[str, ModuleType]:
        before = {name: sys.modules.pop(name) for name in self._names if name in sys.modules}
        sys.modules.update(modules)
        return before


class _KeptSource(SourceFileLoader):
    """Runs the source that was read, under the name of its file."""

    def __init__(self, name: str, file: str, source: bytes, own_names: set[str]) -> None:
        super().__init__(name, file)
        self._source, self._own_names = source, own_names

    def exec_module(self, module: ModuleType) -> None:
        code = _compiled(self._source, self.path)
        # Tracebacks and debuggers then show the lines that ran, even if the file has been edited.
        lines = importlib.util.decode_source(self._source).splitlines(keepends=True)
        linecache.cache[self.path] = len(self._source), None, lines, self.path
        if self.is_package(self.name):
            # A compiled submodule loads only once, so a later copy of its package must be given it.
            loaded = {name for name in list(sys.modules) if name.rpartition(".")[0] == self.name} - self._own_names
            vars(module).update({name.rpartition(".")[2]: sys.modules[name] for name in loaded})
        exec(code, vars(module))


@lru_cache(maxsize=256)
def _compiled(source: bytes, file: str) -> CodeType:
    return compile(source, file, "exec", dont_inherit=True)


def load_law(name: str) -> type[Law]:
    """The class, for reading what it declares."""
    with LawCopy(read_law(name)) as copy:
        return copy.load()

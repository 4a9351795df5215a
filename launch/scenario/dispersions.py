"""`[[disperse]]`: from a scenario's nominal values to those that its seed draws."""

import copy
from typing import Any

import numpy as np

from ...groundsim.config.swarm import CraftSettings, NominalSettings
from ...protocol.maths.arrays import Floats
from ...protocol.maths.streams import stream
from ...protocol.maths.ticks import time_of
from ..errors import InputError
from .dotted_keys import law_parameter, matching_keys, number_step, value_at
from .law_parameters import default_as_input
from .loaded_laws import LoadedLaw
from .model import Dispersion, Scenario, holder_of_law
from .problems import validate
from .toml_input import key_parts, set_value

_MOST_DRAWS = 1000


def draw_dispersions(nominal: Scenario, laws: dict[int, LoadedLaw]) -> tuple[dict[str, Any], dict[str, float]]:
    """The tables to fly, which have no `disperse`, and each number that was drawn, by its key."""
    draws = _Draws(nominal, laws)
    # A craft's own error is added to that of the swarm, so the craft come last.
    for index, dispersion in sorted(enumerate(nominal.disperse), key=lambda listed: listed[1].key.startswith("craft")):
        try:
            draws.add(dispersion)
        except InputError as error:
            raise InputError(f"disperse[{index}] ({dispersion.key}): {error}") from None
    return draws.finish(), draws.numbers


class _Draws:
    def __init__(self, nominal: Scenario, laws: dict[int, LoadedLaw]) -> None:
        self._scenario, self._laws = nominal, laws
        self._nominal = nominal.tables()
        del self._nominal["disperse"]
        self._tables = copy.deepcopy(self._nominal)
        self._keys: list[str] = []
        self.numbers: dict[str, float] = {}

    def add(self, dispersion: Dispersion) -> None:
        table, *inside = key_parts(dispersion.key)
        if table == "disperse":
            raise InputError("a dispersion cannot itself be dispersed")
        if table == "craft":
            self._list_craft()
        own = [getattr(craft, inside[0], None) for craft in self._scenario.craft] if table == "swarm" and inside else []
        if own and None not in own:
            raise InputError(f"every craft has its own {inside[0]}; disperse craft.*.{inside[0]}")
        # A list of a law's may be a default, so it is written down before `*` is taken through it.
        if "law" in (parts := [table, *inside])[:3:2]:
            depth = parts.index("law") + 1
            for law in matching_keys(self._tables, ".".join(parts[:depth])):
                self._write_default(".".join([law, *parts[depth:]]))
        for key in matching_keys(self._tables, dispersion.key):
            if any(f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.") for other in self._keys):
                raise InputError(f"{key} is dispersed twice")
            self._keys.append(key)
            self._draw(key, dispersion)

    def finish(self) -> dict[str, Any]:
        """Each craft keeps, for its briefing, the nominal values of what was drawn for it."""
        for name in NominalSettings.model_fields:
            if value_at(self._tables, f"swarm.{name}") != value_at(self._nominal, f"swarm.{name}"):
                self._list_craft()
            for index, craft in enumerate(self._tables.get("craft", ())):
                nominal = _of_craft(self._nominal, index, name)
                if _of_craft(self._tables, index, name) != nominal:
                    craft.setdefault("nominal", {}).setdefault(name, nominal)
        return self._tables

    def _list_craft(self) -> None:
        for tables in (self._tables, self._nominal):
            if "craft" not in tables:
                tables["craft"] = [{} for _ in range(self._tables["swarm"]["count"])]

    def _write_default(self, dotted_key: str) -> None:
        """Write down the parameter of a law that a key names or lies in, if the scenario leaves it out."""
        craft, parts = law_parameter(dotted_key, self._laws) or (0, [])
        for depth in range(1, len(parts) + 1):
            key, law = ".".join(parts[:depth]), self._laws[craft]
            if value_at(holder_of_law(self._nominal, craft)["law"], key) is None:
                with law.running():
                    default = default_as_input(law.law_class.Params, self._scenario.laws()[craft].params, key)
                for tables in (self._nominal, self._tables) if default is not None else ():
                    set_value(holder_of_law(tables, craft)["law"], key, copy.deepcopy(default))
                return

    def _draw(self, key: str, dispersion: Dispersion) -> None:
        step = number_step(key, self._scenario.tick, self._laws)
        centre = self._centre(key, dispersion)
        random = stream(self._scenario.seed, f"disperse {key}")
        problem = None
        for _ in range(_MOST_DRAWS):
            value = _sample(key, centre, dispersion, step, random)
            if not (problem := self._problem_with(key, value)):
                _put(self._tables, key, value)
                drawn = np.array(value)
                for place in np.ndindex(drawn.shape):
                    if drawn[place] != centre[place] or not place:
                        self.numbers[".".join([key, *map(str, place)])] = drawn[place].item()
                return
        raise InputError(f"none of {_MOST_DRAWS} draws was allowed. The last: {problem}")

    def _centre(self, key: str, dispersion: Dispersion) -> Floats:
        table, *inside = key_parts(key)
        if table == "craft" and len(inside) > 1 and value_at(self._tables, f"craft.{inside[0]}") is not None:
            for tables in (self._tables, self._nominal):
                if (inherited := _of_craft(tables, int(inside[0]), inside[1])) is not None:
                    tables["craft"][int(inside[0])][inside[1]] = copy.deepcopy(inherited)
        value = value_at(self._tables, key)
        if value is None:
            set_value(copy.deepcopy(self._tables), key, 0)  # names a place in a list that is not there
            if not dispersion.range or "inertia" in inside:
                raise InputError(f"{key} has no nominal value to disperse; give it one")
            value = sum(dispersion.range) / 2
            if inside and inside[-1] in NominalSettings.model_fields and table in ("swarm", "craft"):
                set_value(self._nominal, key, value)  # a craft with no stated limit is told the middle of the range
        try:
            return np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{key} is {value!r:.60}, which is not a number or a vector") from None

    def _problem_with(self, key: str, value: Any) -> str | None:
        """Judged among nominal values, so that no draw depends on another."""
        table, *inside = key_parts(key)
        try:
            if within := law_parameter(key, self._laws):
                law, trial = self._laws[within[0]], copy.deepcopy(holder_of_law(self._nominal, within[0])["law"])
                set_value(trial, ".".join(within[1]), value)
                with law.running():
                    validate(law.law_class.Params, {name: given for name, given in trial.items() if name != "name"})
            elif table == "craft":
                # Only that craft, or a swarm would cost the square of its size.
                trial = copy.deepcopy(self._nominal["craft"][int(inside[0])])
                _put({"craft": [trial]}, ".".join(["craft", "0", *inside[1:]]), value)
                validate(CraftSettings, trial)
            else:
                _put(trial := copy.deepcopy(self._nominal), key, value)
                validate(Scenario, trial)
        except InputError as error:
            return str(error)
        return None


def _of_craft(tables: dict[str, Any], craft: int, name: str) -> Any:
    own = tables["craft"][craft]
    is_replaced = {"thruster": "max_force", "max_force": "thruster"}.get(name) in own
    return own.get(name, None if is_replaced else tables["swarm"].get(name))


def _of_a_body(key: str, name: str, place: int = -1) -> bool:
    """Whether a key of the swarm or of a craft has this name at that place."""
    parts = key_parts(key)
    return parts[0] in ("swarm", "craft") and "law" not in parts and len(parts) >= -place and parts[place] == name


def _put(tables: dict[str, Any], key: str, value: Any) -> None:
    set_value(tables, key, value)
    if _of_a_body(key, "inertia", -3):
        matrix, row, column = key.rsplit(".", 2)
        set_value(tables, f"{matrix}.{column}.{row}", value)


def _sample(key: str, centre: Floats, dispersion: Dispersion, step: float | None, random: np.random.Generator) -> Any:
    is_inertia = _of_a_body(key, "inertia")
    mean = np.diag(centre) if is_inertia else centre
    if dispersion.range:
        # Widened so that, once rounded, each end is as likely as any other value.
        margin = step / 2 if step else 0
        low, high = dispersion.range
        if step:
            low, high = step * np.ceil(low / step - 1e-9), step * np.floor(high / step + 1e-9)
            if low > high:
                raise InputError(f"the range holds no multiple of {step:g}")
        drawn = random.uniform(low - margin, high + margin, mean.shape)
    else:
        sigma = np.array(dispersion.sigma)
        if sigma.shape not in ((), mean.shape[-1:]):
            wanted = f"one number or {mean.shape[-1]}" if mean.shape else "one number"
            raise InputError(f"sigma has {sigma.size} values, and {key} takes {wanted}")
        drawn = mean + sigma * random.standard_normal(mean.shape)
    if is_inertia:
        return np.where(np.eye(3, dtype=bool), drawn, centre).tolist()
    if _of_a_body(key, "attitude"):
        return (drawn / np.linalg.norm(drawn)).tolist()
    if step and _of_a_body(key, "period"):
        return time_of(round(float(drawn) / step), step)
    return np.rint(drawn).astype(int).tolist() if step else np.asarray(drawn).tolist()

"""What each craft's sensors read. A craft gets the sensors that its law declared, and nothing else."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...protocol.maths import quaternions
from ...protocol.maths.arrays import WIRE_FLOAT, WIRE_ID, Floats, Ints
from ...protocol.maths.streams import stream
from ...protocol.wire.frames import OWN_SENSOR_SIZES
from ..config.environment import SensorSettings
from ..geometry.obstacles import ObstacleField, surface_distance
from ..geometry.pairs import SMALL_SWARM, pairs_within, squared_lengths

# own, contact ids, contacts, obstacle ids, obstacles: the middle fields of a Sense.
Readings = tuple[bytes, bytes, bytes, bytes, bytes]


class Sensors:
    def __init__(
        self,
        settings: SensorSettings,
        declared: Sequence[frozenset[str]],
        obstacles: ObstacleField,
        seed: int,
    ) -> None:
        self._settings = settings
        self._declared = declared
        self._count = count = len(declared)
        self._obstacles = obstacles
        self._seed = seed
        self._of_any = frozenset[str]().union(*set(declared))
        # For each set of sensors that some craft has, those that go into `Sense.own`.
        self._layouts = {sensors: [name for name in OWN_SENSOR_SIZES if name in sensors] for sensors in set(declared)}
        self._noisy = any(settings.model_dump(exclude={"range"}).values())
        self._contact_noise = np.repeat([settings.contact_position_noise, settings.contact_velocity_noise], 3)
        self._streams: dict[tuple[int, str], np.random.Generator] = {}
        self._lives = [0] * count
        self._every_pair: tuple[Ints, Ints] | None = None

    def restart(self, craft: int, life: int) -> None:
        """Key the noise afresh: it must not matter whether the last process read its sensors as it died."""
        self._lives[craft] = life
        self._streams = {key: random for key, random in self._streams.items() if key[0] != craft}

    def read(
        self, due: list[int], states: Floats, attitudes: Floats | None, inertial: Floats, tanks_kg: Floats, t: float
    ) -> Iterator[Readings]:
        """The readings of each craft in `due`. `inertial` is the truth model's state, reference point first."""
        own = self._own_states(states, attitudes, inertial, tanks_kg)
        contacts = self._contacts(states) if "contacts" in self._of_any else None
        sees_obstacles = "obstacles" in self._of_any and self._obstacles.count
        obstacles = self._obstacle_contacts(states, t) if sees_obstacles else None
        for craft in due:
            sensors, own_row = self._declared[craft], b""
            contact_ids = contact_rows = obstacle_ids = obstacle_rows = b""
            if contacts and "contacts" in sensors:
                contact_ids, contact_rows = self._rows_of(craft, "contacts", *contacts)
            if obstacles and "obstacles" in sensors:
                obstacle_ids, obstacle_rows = self._rows_of(craft, "obstacles", *obstacles)
            if (rows := own.get(sensors)) is not None:
                own_row = (self._blur_own(craft, rows[craft]) if self._noisy else rows[craft]).tobytes()
            yield own_row, contact_ids, contact_rows, obstacle_ids, obstacle_rows

    def _own_states(
        self, states: Floats, attitudes: Floats | None, inertial: Floats, tanks_kg: Floats
    ) -> dict[frozenset[str], Floats]:
        """Every craft's row, in each layout."""
        parts = {"position": states[:, :3], "velocity": states[:, 3:], "attitude": attitudes}
        if "orbit" in self._of_any:
            parts["orbit"] = inertial[1:] + inertial[0]
        if "propellant" in self._of_any:
            parts["propellant"] = tanks_kg[:, None]
        return {
            sensors: np.concatenate([parts[name] for name in layout], axis=1, dtype=WIRE_FLOAT)
            for sensors, layout in self._layouts.items()
            if layout
        }

    def _contacts(self, states: Floats) -> tuple[list[int], Ints, Floats]:
        reach = self._settings.range
        if reach is not None and self._count > SMALL_SWARM:
            first, second = pairs_within(states[:, :3], reach)
            keys = np.sort(np.concatenate([first * self._count + second, second * self._count + first]))
            observer, target = np.divmod(keys, self._count)
            return self._by_observer(observer, target, states.take(target, 0) - states.take(observer, 0))
        if self._every_pair is None:
            observer, target = (~np.eye(self._count, dtype=bool)).nonzero()
            self._every_pair = observer, target
        observer, target = self._every_pair
        rows = states.take(target, 0) - states.take(observer, 0)
        if reach is not None:
            near = (squared_lengths(rows[:, :3]) <= reach * reach).nonzero()[0]
            observer, target, rows = observer.take(near), target.take(near), rows.take(near, 0)
        return self._by_observer(observer, target, rows)

    def _obstacle_contacts(self, states: Floats, t: float) -> tuple[list[int], Ints, Floats]:
        rows = np.empty((self._count, self._obstacles.count, 9))
        rows[:, :, :6] = self._obstacles.states_at(t) - states[:, None]
        rows[:, :, 6:] = self._obstacles.half_sides
        near = surface_distance(rows[:, :, :3], self._obstacles.half_sides) <= (self._settings.range or np.inf)
        observer, target = near.nonzero()
        return self._by_observer(observer, target, rows[near])

    def _by_observer(self, observer: Ints, target: Ints, rows: Floats) -> tuple[list[int], Ints, Floats]:
        """Where each craft's rows begin, given rows sorted by observer; then the ids and rows to send."""
        bounds = observer.searchsorted(np.arange(self._count + 1)).tolist()
        return bounds, target.astype(WIRE_ID), rows.astype(WIRE_FLOAT, copy=False)

    def _rows_of(self, craft: int, sensor: str, bounds: list[int], ids: Ints, rows: Floats) -> tuple[bytes, bytes]:
        mine = slice(bounds[craft], bounds[craft + 1])
        rows = rows[mine]
        if self._noisy:
            rows[:, :6] += self._contact_noise * self._stream(craft, sensor).normal(size=(len(rows), 6))
        return ids[mine].tobytes(), rows.tobytes()

    def _blur_own(self, craft: int, own: Floats) -> Floats:
        noise, start = self._settings, 0
        for name in self._layouts[self._declared[craft]]:
            reading = own[start : start + OWN_SENSOR_SIZES[name]]
            start += len(reading)
            first, second = self._stream(craft, name).normal(size=(2, 3))
            if name == "attitude":
                error = quaternions.from_rotation_vector(noise.attitude_noise * first)
                reading[:4] = quaternions.multiply(reading[:4], error)
                reading[4:] += noise.angular_velocity_noise * second
            if name in ("position", "orbit"):
                reading[:3] += noise.position_noise * first
            if name in ("velocity", "orbit"):
                reading[-3:] += noise.velocity_noise * second
        return own

    def _stream(self, craft: int, sensor: str) -> np.random.Generator:
        if (craft, sensor) not in self._streams:
            self._streams[craft, sensor] = stream(self._seed, f"{sensor} noise", craft, self._lives[craft])
        return self._streams[craft, sensor]

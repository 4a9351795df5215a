"""What can be said of a scenario's radio before it flies."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..config.top_level import WorldSettings
from ..setup.resolved import ResolvedScenario
from .link_table import LinkTable

# The Eb/N0 at which BPSK's bit error rate is 1e-5.
_NEEDED_DB = 9.58785834685


class Margin(NamedTuple):
    db: float
    src: int
    dst: int
    distance_m: float


def idle_key_warnings(settings: WorldSettings) -> Iterator[str]:
    link = settings.link
    for key, medium in (("slot", "tdma"), ("backoff", "aloha")):
        if getattr(link, key) is not None and link.medium != medium:
            yield f'link.{key}: it has no effect, because link.medium is not "{medium}"'
    if link.grazing_height is not None and settings.environment.gravity == "none":
        yield "link.grazing_height: it has no effect, because in free space there is no Earth"


def starting_margins(resolved: ResolvedScenario) -> tuple[Margin, Margin] | None:
    """Over a bit error rate of 1e-5, on the best link and the worst, whatever else may block them."""
    budget, position, margins = resolved.setup.budget, resolved.setup.position, []
    if not budget:
        return None
    for src, transmitter in enumerate(LinkTable(resolved.settings).transmitters):
        distances = np.linalg.norm(position - position[src], axis=1)
        if len(apart := np.flatnonzero(distances)) and transmitter.rate:
            for dst in (apart[distances[apart].argmin()], distances.argmax()):
                distance_m = float(distances[dst])
                margin_db = budget.eb_n0_db(distance_m, transmitter.rate) - _NEEDED_DB
                margins.append(Margin(margin_db, src, int(dst), distance_m))
    return (max(margins, key=lambda margin: margin.db), min(margins)) if margins else None

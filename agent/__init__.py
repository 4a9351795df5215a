"""One spacecraft. Everything that a formation law needs is imported from here."""

from ..protocol.contract.briefing import Briefing
from ..protocol.contract.scorer import Scorer, Setup, Truth
from ..protocol.contract.settings import Settings as Params
from ..protocol.contract.settings import setting
from ..protocol.maths.arrays import Vector
from .api.law import Burn, Command, Law
from .api.misuse import LawError
from .api.observation import Contacts, Message, Observation, Obstacles
from .api.radio import Radio
from .core.bench import Bench
from .toolkit.neighbours import NeighbourTable
from .toolkit.pacer import Pacer
from .toolkit.relay import Relay
from .toolkit.ring import Ring

__all__ = [
    "Bench",
    "Briefing",
    "Burn",
    "Command",
    "Contacts",
    "Law",
    "LawError",
    "Message",
    "NeighbourTable",
    "Observation",
    "Obstacles",
    "Pacer",
    "Params",
    "Radio",
    "Relay",
    "Ring",
    "Scorer",
    "Setup",
    "Truth",
    "Vector",
    "setting",
]

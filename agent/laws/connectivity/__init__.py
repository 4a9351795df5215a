"""A formation that keeps its radio links while it avoids obstacles, on an elliptic orbit."""

from .control import Connectivity as Connectivity

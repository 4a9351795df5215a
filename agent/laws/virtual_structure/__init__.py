"""Ren and Beard's decentralised virtual structure: six degrees of freedom, coordinated over a ring."""

from .control import VirtualStructure as VirtualStructure

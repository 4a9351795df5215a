"""Rings and clusters from a bifurcating potential field (Bennet and McInnes)."""

from .control import Bifurcation as Bifurcation

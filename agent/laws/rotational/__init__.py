"""Hwang's rotational-potential law: a polygon or tetrahedron that flows round obstacles behind a virtual leader."""

from .control import Rotational as Rotational

"""The virtual spring-damper mesh of Chen, Veres, Wang and Meng (2015). Equation numbers are the paper's."""

from .control import SpringMesh as SpringMesh

"""The avoidance fields round axis-aligned boxes, at unit gain.

`offset` is a position and `goal` the leader's goal, both measured from the box's centre.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ... import Vector
from ...toolkit.vectors import ZERO, cross, dot, minus, plus, scaled, unit
from .parameters import RotationalParams

# A point or a plate has no ellipsoid round it, so it is given about the size of a craft.
LEAST_HALF_SIDE_M = 0.5
# Deep inside a large box with a steep decay, the exponential would overflow.
_LARGEST_EXPONENT = 30.0
_BISECTIONS = 52


class Box(NamedTuple):
    centre: Vector
    half_sides: Vector

    @classmethod
    def around(cls, centre: Vector, half_sides: Iterable[float]) -> "Box":
        a, b, c = half_sides
        return cls(centre, (max(a, LEAST_HALF_SIDE_M), max(b, LEAST_HALF_SIDE_M), max(c, LEAST_HALF_SIDE_M)))


def avoidance(params: RotationalParams, position: Vector, boxes: Iterable[Box]) -> Vector:
    """The field that the parameters choose, summed over the boxes."""
    total = ZERO
    for centre, half_sides in boxes:
        offset = minus(position, centre)
        if params.field == "superquadric":
            push = superquadric_field(offset, half_sides, params.decay)
        elif params.variant == "printed":
            push = printed_field(offset, half_sides, minus(params.goal, centre), params.decay)
        else:
            push = rotational_field(offset, half_sides, minus(params.goal, centre), params.decay, params.reach)
        total = plus(total, push)
    return total


def is_inside(offset: Vector, half_sides: Vector) -> bool:
    return all(abs(x) <= side for x, side in zip(offset, half_sides, strict=True))


def ellipsoid_distance(offset: Vector, half_sides: Vector) -> float:
    """To the smallest ellipsoid round the box, along the line to its centre. Negative inside."""
    (x, y, z), (a, b, c) = offset, half_sides
    size = math.hypot(x / a, y / b, z / c) / math.sqrt(3)
    return math.hypot(x, y, z) * (1 - 1 / size) if size else -math.sqrt(3) * a


def rotational_field(offset: Vector, half_sides: Vector, goal: Vector, decay: float, reach: float) -> Vector:
    """Along the ellipsoid towards the goal, plus its outward normal. It circulates, so it has no potential."""
    distance = ellipsoid_distance(offset, half_sides)
    if distance >= reach:
        return ZERO
    outward, sideways, fade = _local_axes(offset, goal)
    normal = _over_squares(outward, half_sides)
    tangent = unit(plus(scaled(sideways, dot(normal, outward)), outward, -dot(normal, sideways)))
    return scaled(plus(unit(normal), tangent, fade), _falloff(decay, distance) - math.exp(-decay * reach))


def printed_field(offset: Vector, half_sides: Vector, goal: Vector, decay: float) -> Vector:
    """Equations 2.3.6 to 2.3.44 of the thesis, errors included. The letters are its own."""
    h, i, _ = _local_axes(offset, goal)

    def form(u: Vector, v: Vector) -> float:
        return dot(u, _over_squares(v, half_sides)) / 2

    sections = []
    for across in (cross(h, i), i):
        a, b, c = form(h, h), 2 * form(h, across), form(across, across)
        theta = math.atan(b / (a - c)) / 2 if a != c else math.pi / 4
        sin, cos = math.sin(theta), math.cos(theta)
        # a'/b', the ratio of the section's semi-axes
        ratio = math.sqrt((a * sin**2 - b * sin * cos + c * cos**2) / (a * cos**2 + b * sin * cos + c * sin**2))
        # Where theta is negative, c5 and c6 come to -c1 and c3, and only the distance changes.
        c1, c3 = (ratio + 1 / ratio) * abs(sin * cos), ratio * sin**2 + cos**2 / ratio
        distance = math.hypot(*offset) - 1 / math.sqrt(a if theta >= 0 else c)
        sections.append((max(ratio, 1 / ratio), distance, plus(scaled(h, c1), across, c3)))
    _, distance, direction = min(sections, key=lambda section: section[0])  # the rounder one
    return scaled(unit(direction), _falloff(decay, distance))


def superquadric_field(offset: Vector, half_sides: Vector, decay: float) -> Vector:
    """Minus the gradient of exp(-decay K) / K. Inside the box there is no K, and no field."""
    if is_inside(offset, half_sides):
        return ZERO
    # K is the distance to a surface whose squareness depends on K. It solves K = |offset| (1 - share(K)).
    length = math.hypot(*offset)
    low, high = 0.0, length
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if length * (1 - _superquadric(offset, half_sides, middle)[0]) > middle:
            low = middle
        else:
            high = middle
    distance = high
    share, weights = _superquadric(offset, half_sides, distance)

    # The gradient of K, by implicit differentiation of that equation.
    x, y, z = (
        along * (1 - share) / length + (length * share * weight / along if along else 0.0)
        for along, weight in zip(offset, weights, strict=True)
    )
    log_share_by_exponent = sum(
        weight * math.log(2 * weight * (half_sides[0] / side) ** 2)
        for weight, side in zip(weights, half_sides, strict=True)
        if weight
    )
    feedback = 1 + length * share * log_share_by_exponent * math.exp(-distance) / 2
    return scaled((x, y, z), math.exp(-decay * distance) * (decay + 1 / distance) / (distance * feedback))


def _superquadric(offset: Vector, half_sides: Vector, distance: float) -> tuple[float, Vector]:
    """The share of `offset` that lies inside the surface for this K, and each axis' weight in its equation."""
    exponent = -math.expm1(-distance) / 2  # 1/(2n)
    a, b, c = half_sides
    x, y, z = abs(offset[0]) / a, abs(offset[1]) / b, abs(offset[2]) / c
    largest = max(x, y, z)  # factored out, since n grows without bound near the box
    power = 1 / exponent
    terms = ((x / largest) ** power, (b / a) ** 2 * (y / largest) ** power, (c / a) ** 2 * (z / largest) ** power)
    total = sum(terms)
    return (total / 2) ** -exponent / largest, scaled(terms, 1 / total)


def _local_axes(offset: Vector, goal: Vector) -> tuple[Vector, Vector, float]:
    """Unit vectors away from the centre and, square to that, towards the goal; and a fade behind the box."""
    outward = unit(offset) if any(offset) else (1.0, 0.0, 0.0)
    to_goal = unit(goal)
    behind = dot(to_goal, outward)
    sideways = plus(to_goal, outward, -behind)
    sine = math.hypot(*sideways)
    if sine < 1e-9:
        # On the line through box and goal either side will do, but every copy of the leader must choose alike.
        axis = min(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)), key=lambda axis: abs(dot(axis, outward)))
        sideways = plus(axis, outward, -dot(axis, outward))
    return outward, unit(sideways), sine if behind > 0 else 1.0


def _over_squares(vector: Vector, half_sides: Vector) -> Vector:
    a, b, c = half_sides
    return (vector[0] / (a * a), vector[1] / (b * b), vector[2] / (c * c))


def _falloff(decay: float, distance: float) -> float:
    return math.exp(min(-decay * distance, _LARGEST_EXPONENT))

"""Starts drawn from the seed, and starts that are refused."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

from orbitswarm.groundsim.config.top_level import WorldSettings
from orbitswarm.groundsim.setup.craft_arrays import CraftArrays
from orbitswarm.launch import InputError, load_scenario


@pytest.mark.parametrize("seed", range(5))
def test_drawn_starts_keep_to_their_box_spacing_range_and_speed(seed):
    swarm = {"count": 15, "scatter": [100, 100, 0], "min_separation": 20, "connected_within": 65, "scatter_speed": 0.1}
    swarm = CraftArrays(WorldSettings(seed=seed, duration=1, swarm=swarm))
    assert (np.abs(swarm.position) <= [100, 100, 0]).all()
    assert pdist(swarm.position).min() >= 20
    assert connected_components(squareform(pdist(swarm.position)) <= 65)[0] == 1
    np.testing.assert_allclose(np.linalg.norm(swarm.velocity[:, :2], axis=1), 0.1)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"craft.1.position": [0, 0, 0]}, "craft 0 and craft 1 both start at"),
        ({"obstacle": [{"position": [5, 0, 1], "half_sides": [2, 2, 2]}]}, "craft 1 starts inside obstacle 0"),
        ({"swarm.attitude": [0, 0, 0, 2]}, "swarm.attitude: a quaternion .* must have length 1, not 2"),
        ({"craft.0.inertia": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, r"craft\[0\].inertia: .* positive definite"),
        ({"craft.1.period": 1.5}, r"craft\[1\].period: 1.5 s is not a whole multiple of the tick"),
        ({"swarm.scatter": 1.0, "swarm.min_separation": 50.0}, "swarm.min_separation: 2 craft do not fit"),
    ],
)
def test_an_impossible_start_is_refused_by_name(tmp_path, overrides, cause):
    (tmp_path / "pair.toml").write_text("duration = 1\ncraft = [{}, {position = [5, 0, 0]}]")
    with pytest.raises(InputError, match=cause):
        load_scenario(tmp_path / "pair.toml", overrides)

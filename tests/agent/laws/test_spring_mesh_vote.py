"""The vote on eq. 27, with no radio and no physics."""

import numpy as np
import pytest

from orbitswarm.agent import Bench
from orbitswarm.agent.laws.spring_mesh import SpringMesh
from orbitswarm.agent.laws.spring_mesh.graphs import planned_graph
from orbitswarm.agent.laws.spring_mesh.parameters import MeshParams
from orbitswarm.agent.laws.spring_mesh.vote import FORCED, Ballot, share

LINE = {0: [1], 1: [0, 2], 2: [1, 3], 3: [2]}
RING = {0: [1, 3], 1: [0, 2], 2: [1, 3], 3: [0, 2]}


def hold_vote(shares, current, proposed, ticks=8, arrives=lambda sender, receiver: True):
    """Each craft's ballot, after flooding. A craft with no share is dead."""
    ballots = {craft: Ballot(craft, len(current)) for craft in range(len(shares))}
    for craft, ballot in ballots.items():
        ballot.cast(shares[craft], current[craft], proposed[craft])
    for _ in range(ticks):
        partners = {craft: ballot.wanted.union(current[craft]) for craft, ballot in ballots.items()}
        packets = {craft: ballot.packet(partners[craft]) for craft, ballot in ballots.items()}
        for craft, ballot in ballots.items():
            for sender in sorted(partners[craft]):
                if packets.get(sender) and arrives(sender, craft):
                    ballot.hear(sender, packets[sender])
    return list(ballots.values())


def verdicts(*arguments, **options):
    return {ballot.verdict() for ballot in hold_vote(*arguments, **options)}


@pytest.mark.parametrize("seed", range(5))
def test_the_shares_sum_to_eq_27(seed):
    random = np.random.default_rng(seed)
    earlier, position, slots, velocity = random.normal(size=(4, 12, 3))
    old, new = planned_graph(MeshParams(), earlier), planned_graph(MeshParams(), position)
    ks, kd, span = 0.7, 0.01, 30.0

    def squares(vectors):
        return ((vectors[:, None] - vectors) ** 2).sum(axis=2)

    def over_edges(values, graph):
        return sum(values[i, j] for i in graph for j in graph[i] if i < j)

    stretch, speed = squares(position - slots), squares(velocity)
    eq_27 = ks / 2 * (over_edges(stretch, new) - over_edges(stretch, old)) - kd * span * over_edges(speed, old)
    shares = [share(ks, stretch[i], old[i], new[i], kd * span * speed[i, old[i]].sum()) for i in range(12)]
    assert sum(shares) == pytest.approx(eq_27, rel=1e-12)


@pytest.mark.parametrize(
    ("shares", "verdict"),
    [([5, -2, -2, -2], "voted"), ([1, -1, 0, 0], "voted"), ([-1, -1, -1, 3.5], None), ([1e9, FORCED, 1, 1], "forced")],
)
def test_all_craft_reach_the_verdict_of_the_sum(shares, verdict):
    assert verdicts(shares, LINE, RING) == {verdict}


def test_a_graph_that_would_not_change_is_no_switch():
    assert verdicts([-1] * 4, RING, RING) == {None}


def test_a_round_that_names_a_craft_with_no_record_expires():
    assert verdicts([-1] * 3, LINE, RING) == {None}


def test_a_split_or_one_sided_mesh_switches_whatever_the_energy():
    assert verdicts([9] * 4, {0: [1], 1: [0], 2: [3], 3: [2]}, LINE) == {"forced"}
    assert verdicts([9] * 4, LINE | {0: [1, 3]}, LINE) == {"forced"}


def test_an_edge_that_one_end_proposes_is_made_at_both():
    ballots = hold_vote([-1] * 4, LINE, LINE | {0: [1, 3]})
    assert {craft: sorted(ballot.wanted) for craft, ballot in enumerate(ballots)} == RING


def test_records_are_repeated_through_loss_and_then_the_radio_goes_quiet():
    random = np.random.default_rng(0)
    ballots = hold_vote([-1] * 4, LINE, RING, ticks=60, arrives=lambda *_: random.random() > 0.5)
    assert {ballot.verdict() for ballot in ballots} == {"voted"}
    assert [ballot.packet(RING[craft]) for craft, ballot in enumerate(ballots)] == [None] * 4


def test_a_record_is_left_out_once_all_partners_hold_it():
    left, middle, right, _ = hold_vote([-1, -2, -3, -4], LINE, LINE, ticks=0)
    middle.hear(0, left.packet([1]))
    left.hear(1, middle.packet([0, 2]))
    middle.hear(0, left.packet([1]))
    assert left.records[0].packed in middle.packet([0, 2])
    right.hear(1, middle.packet([0, 2]))
    middle.hear(2, right.packet([1, 3]))
    packet = middle.packet([0, 2])
    assert [craft for craft, record in middle.records.items() if record.packed in packet] == [2]


def test_a_craft_that_missed_the_count_switches_as_soon_as_it_hears_of_it():
    slots = np.array([[0, 0, 0], [100, 0, 0], [200, 0, 0]], float)
    benches = [Bench(SpringMesh, {"slots": slots.tolist()}, id=craft, count=3) for craft in range(3)]
    for t in range(63):
        # Craft 2 starts between the others, then is found at its slot. Craft 0 hears no shares in that round.
        position = slots if t else np.array([[0, 0, 0], [100, 0, 0], [50, 0, 0]])
        sent = [message for bench in benches for message in bench.published]
        for i, bench in enumerate(benches):
            deaf_to = "share" if i == 0 and 30 <= t <= 60 else None
            inbox = [m for m in sent if m.topic != deaf_to]
            bench.step(t, contacts={j: (position[j] - position[i], (0, 0, 0)) for j in range(3) if j != i}, inbox=inbox)
    assert [bench.events for bench in benches] == [[("switch", "late")], [("switch", "voted")], [("switch", "voted")]]
    assert [bench.neighbours for bench in benches] == [(1,), (0, 2), (1,)]

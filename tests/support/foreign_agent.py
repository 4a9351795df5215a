"""An agent written from docs/protocol.md alone, with nothing of orbitswarm: the Chase law of hosts.py.

python foreign_agent.py HOST:PORT CRAFT [SECRET_KEY]
"""

import os
import struct
import sys

import msgpack
import zmq

HELLO, INVITE, REFUSE, WELCOME, READY, SENSE, ACT, FAILURE, DIE, STOP, DIRECTORY, RECEIPT = range(12)

host, port = sys.argv[1].split(":")
craft = int(sys.argv[2])
secret_key = sys.argv[3].encode() if len(sys.argv) > 3 else None
address = struct.pack(">I", craft) + os.urandom(8)
context = zmq.Context()
context.linger = 0


def new_socket(kind, server=False):
    socket = context.socket(kind)
    if secret_key:
        socket.curve_secretkey, socket.curve_publickey = secret_key, zmq.curve_public(secret_key)
        if server:
            socket.curve_server = True
        else:
            socket.curve_serverkey = zmq.curve_public(secret_key)
    return socket


def send(*frame):
    up.send(address + msgpack.packb(frame))


def receive():
    return msgpack.unpackb(down.recv()[12:], strict_map_key=False)


def prefix(sender):
    return struct.pack(">I", sender) + b"at\0"


def redeem(tickets):
    """Direct mode: the packets for these tickets. It gives a slow one a second, where a flight agent would not wait."""
    while radio_in.poll(0 if held.keys() >= set(tickets) else 1000):
        message = radio_in.recv()[len(prefix(leader)) :]
        held[message[:10]] = message[10:]
    heard = [ticket for ticket in tickets if ticket in held]
    send(RECEIPT, heard, [ticket for ticket in tickets if ticket not in held])
    return [held.pop(ticket) for ticket in heard]


def transmit(tick, payload):
    """Direct mode: publishes the packet, and returns its stub."""
    packet = b"\x94" + msgpack.packb(craft) + msgpack.packb(tick) + msgpack.packb("at") + payload
    radio_out.send(prefix(craft) + struct.pack(">IIH", craft, tick, 0) + packet)
    return struct.pack(">IH", len(payload), 0)


down, up = new_socket(zmq.SUB), new_socket(zmq.XPUB)
down.subscribe(address)
down.connect(f"tcp://{host}:{port}")
up.connect(f"tcp://{host}:{int(port) + 1}")
assert up.recv() == b"\x01"
assert receive() == [INVITE]
send(HELLO, 1, "", os.getpid(), False)

goal, held = (0.0, 0.0, 0.0), {}
while True:
    kind, *fields = receive()
    if kind == WELCOME:
        briefing, _, _, direct = fields
        leader = (craft + 1) % len(briefing["roster"])
        subscriptions, endpoint = {"at": [leader]}, ""
        if direct:
            radio_in, radio_out = new_socket(zmq.SUB), new_socket(zmq.PUB, server=True)
            radio_in.subscribe(prefix(leader))
            endpoint = f"tcp://127.0.0.1:{radio_out.bind_to_random_port('tcp://127.0.0.1')}"
        send(READY, endpoint)
    elif kind == DIRECTORY and leader in fields[0]:
        radio_in.connect(fields[0][leader])
    elif kind == SENSE:
        tick, own, contact_ids, contacts, _, _, packets = fields
        packets = redeem(packets) if direct else packets
        for packet in packets:
            _, _, _, vector = msgpack.unpackb(packet)
            goal = struct.unpack("<3d", vector.data)
        state, contact = struct.unpack("<6d", own), struct.unpack_from("<6d", contacts)
        axes = zip(goal, state[:3], state[3:], contact[3:], strict=True)
        force = [briefing["craft"]["mass"] * (0.01 * (g - x) - 0.2 * v + 0.01 * w) for g, x, v, w in axes]
        payload = msgpack.packb(msgpack.ExtType(1, own[:24]))
        published = [["at", transmit(tick, payload) if direct else payload]]
        telemetry = {"heard": len(packets), "last_contact": struct.unpack("<i", contact_ids[-4:])[0]}
        send(ACT, tick, struct.pack("<6d", *force, 0, 0, 0), published, subscriptions, None, telemetry, [])
        subscriptions = None
    elif kind in (REFUSE, DIE, STOP):
        print(*fields)
        sys.exit(0 if fields == ["complete"] else 1)

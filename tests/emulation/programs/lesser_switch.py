"""A proxy that makes Open vSwitch pass for a lesser switch.

It advertises less than Open vSwitch can do, and refuses what it did not advertise. It is written
from the OpenFlow 1.3 specification, and shares no code with the controller.

Usage: lesser_switch.py LISTEN_PORT CONTROLLER_PORT '{"1": "aruba-2930f", "*": "one-table"}'
"""

import asyncio
import json
import struct
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

HELLO, ECHO_REQUEST, ECHO_REPLY, FEATURES_REQUEST, PACKET_IN = 0, 2, 3, 5, 10
ERROR, EXPERIMENTER, FEATURES_REPLY, PACKET_OUT, FLOW_MOD, GROUP_MOD = 1, 4, 6, 13, 14, 15
MULTIPART_REQUEST, MULTIPART_REPLY, ROLE_REQUEST, ROLE_REPLY, METER_MOD = 18, 19, 24, 25, 29
DESC, FLOW, PORT_STATS, GROUP_DESC, GROUP_FEATURES = 0, 1, 4, 7, 8
METER_STATS, METER_CONFIG, METER_FEATURES, TABLE_FEATURES, PORT_DESC = 9, 10, 11, 12, 13
GOTO, WRITE_METADATA, APPLY, METER = 1, 2, 4, 6
OUTPUT, PUSH_VLAN, POP_VLAN, GROUP, SET_FIELD = 0, 17, 18, 22, 25
METADATA, ETH_DST, ETH_SRC, VLAN_VID = 2, 3, 4, 6
ALL, SELECT, INDIRECT, FAILOVER = range(4)
IN_PORT, TABLE = 0xFFFF_FFF8, 0xFFFF_FFF9
LIVENESS, CHAINING = 2, 4
ACTIONS = frozenset({OUTPUT, PUSH_VLAN, POP_VLAN, GROUP, SET_FIELD})
FIELDS = frozenset(range(40))

BAD_MULTIPART, BAD_EXPERIMENTER = (1, 2), (1, 3)
BAD_ACTION, BAD_OUT_PORT, BAD_SET_TYPE, BAD_SET_ARGUMENT = (2, 0), (2, 4), (2, 13), (2, 15)
UNSUPPORTED_INSTRUCTION, BAD_GOTO, BAD_FIELD, BAD_VALUE = (3, 1), (3, 2), (4, 6), (4, 7)
BAD_TABLE, OUT_OF_BUCKETS, BAD_GROUP_TYPE, OUT_OF_METERS = (5, 2), (6, 4), (6, 10), (12, 10)


@dataclass(frozen=True)
class Limits:
    """The defaults are a switch with all that OpenFlow 1.3 has, and no extension."""

    software: bytes = b""
    tables: range = range(16)
    table_size: int = 4000
    metadata: bool = True
    fields: frozenset = FIELDS
    reserved_ports: tuple = (IN_PORT, TABLE)
    reserved_vlans: tuple = ()
    group_types: tuple = (ALL, SELECT, INDIRECT, FAILOVER)
    group_capabilities: int = LIVENESS | CHAINING
    bucket_actions: frozenset = ACTIONS
    buckets: int = 256
    meters: int = 20_000
    table_features: str = "true"
    """`true`, `refused`, `empty`, or `boasted` to advertise what is then refused."""
    counter_period: float = 0
    whole_seconds: bool = False
    filters_cookies: bool = True
    echoes_generation: bool = False
    auxiliary: bool = False
    """Whether its packet-ins come by a second connection."""


NO_METADATA = {"metadata": False, "fields": FIELDS - {METADATA}}
MODELS = {
    "plain": Limits(),
    "aruba-2930f": Limits(
        tables=range(12),
        **NO_METADATA,
        reserved_ports=(),
        group_capabilities=0,
        bucket_actions=frozenset({OUTPUT}),
        buckets=8,
    ),
    "catalyst-9000": Limits(
        software=b"CAT9K_IOSXE",
        tables=range(9),
        **NO_METADATA,
        group_capabilities=LIVENESS,
        meters=0,
        counter_period=5,
    ),
    "one-table": Limits(
        tables=range(1),
        **NO_METADATA,
        reserved_ports=(),
        group_types=(),
        meters=0,
        table_features="refused",
        whole_seconds=True,
        filters_cookies=False,
    ),
    "lagopus": Limits(table_features="empty", echoes_generation=True),
    "auxiliary": Limits(auxiliary=True),
    "reserving": Limits(tables=range(3, 16), reserved_vlans=(1, 4090)),
    "no-eth-src": Limits(fields=FIELDS - {ETH_SRC}),
    "boastful": Limits(fields=FIELDS - {VLAN_VID}, table_features="boasted"),
}


class Refusal(Exception):
    """Its argument is an error's type and code."""


def require(condition, error):
    if not condition:
        raise Refusal(error)


def number(data, start, size):
    return int.from_bytes(data[start : start + size])


def parts(data, length_at):
    """Yield the records that follow each other in `data`, each with its length in it."""
    while data:
        size = number(data, length_at, 2)
        yield data[:size]
        data = data[size:]


def padded(size):
    return size + -size % 8


def check_actions(limits, actions, allowed=ACTIONS):
    for action in parts(actions, 2):
        kind = number(action, 0, 2)
        require(kind in allowed and (kind != GROUP or limits.group_types), BAD_ACTION)
        if kind == OUTPUT and (port := number(action, 4, 4)) in (IN_PORT, TABLE):
            require(port in limits.reserved_ports, BAD_OUT_PORT)
        if kind == SET_FIELD:
            field = action[6] >> 1
            require(field in (VLAN_VID, ETH_SRC, ETH_DST), BAD_SET_TYPE)
            reserved = field == VLAN_VID and number(action, 8, 2) & 0xFFF in limits.reserved_vlans
            require(not reserved, BAD_SET_ARGUMENT)


def check_flow_mod(limits, message):
    table, match_size = message[24], number(message, 50, 2)
    require(table in limits.tables, BAD_TABLE)
    match = message[52 : 48 + match_size]
    while match:
        field = match[2] >> 1
        require(number(match, 0, 2) == 0x8000 and field in limits.fields, BAD_FIELD)
        reserved = field == VLAN_VID and number(match, 4, 2) & 0xFFF in limits.reserved_vlans
        require(not reserved, BAD_VALUE)
        match = match[4 + match[3] :]
    for instruction in parts(message[48 + padded(match_size) :], 2):
        kind = number(instruction, 0, 2)
        require(kind in instructions(limits), UNSUPPORTED_INSTRUCTION)
        if kind == GOTO:
            require(instruction[4] in limits.tables, BAD_GOTO)
        if kind == APPLY:
            check_actions(limits, instruction[8:])


def check_group_mod(limits, message):
    require(message[10] in limits.group_types, BAD_GROUP_TYPE)
    buckets = list(parts(message[16:], 0))
    require(len(buckets) <= limits.buckets, OUT_OF_BUCKETS)
    for bucket in buckets:
        check_actions(limits, bucket[16:], bucket_actions(limits))


def bucket_actions(limits):
    return limits.bucket_actions - (set() if limits.group_capabilities & CHAINING else {GROUP})


def instructions(limits):
    offered = {GOTO: len(limits.tables) > 1, WRITE_METADATA: limits.metadata, METER: limits.meters}
    return [APPLY, *(kind for kind, is_offered in offered.items() if is_offered)]


def table_features(limits):
    def listed(kind, items):
        body = b"".join(items)
        return (struct.pack("!HH", kind, 4 + len(body)) + body).ljust(padded(4 + len(body)), b"\0")

    def fields(numbers):
        return [struct.pack("!HBB", 0x8000, field << 1, 0) for field in sorted(numbers)]

    if limits.table_features == "empty":
        return struct.pack("!H62x", 64)
    limits = Limits() if limits.table_features == "boasted" else limits
    bits, records = (2**64 - 1) * limits.metadata, b""
    for table in limits.tables:
        properties = b"".join(
            [
                listed(0, [struct.pack("!HH", kind, 4) for kind in instructions(limits)]),
                listed(2, [bytes([later]) for later in limits.tables if later > table]),
                listed(6, [struct.pack("!HH", kind, 4) for kind in sorted(ACTIONS)]),
                listed(8, fields(limits.fields)),
                listed(10, fields(limits.fields)),
                listed(14, fields([VLAN_VID, ETH_SRC, ETH_DST])),
            ]
        )
        head = 64 + len(properties), table, bits, bits, 0, limits.table_size
        records += struct.pack("!HB37xQQII", *head) + properties
    return records


def described(limits, kind):
    """Return the answer to a request about the switch itself; None lets Open vSwitch answer."""
    if kind == DESC:
        return struct.pack("256s256s256s288x", b"ryu_sol", b"imitation", limits.software)
    if kind == TABLE_FEATURES:
        require(limits.table_features != "refused", BAD_MULTIPART)
        return table_features(limits)
    if kind in (GROUP_DESC, GROUP_FEATURES):
        require(limits.group_types, BAD_MULTIPART)
    if kind == GROUP_FEATURES:
        types, actions = (
            sum(1 << bit for bit in bits) for bits in (limits.group_types, bucket_actions(limits))
        )
        return struct.pack("!10I", types, limits.group_capabilities, *[1024] * 4, *[actions] * 4)
    if kind in (METER_STATS, METER_CONFIG, METER_FEATURES):
        require(limits.meters, BAD_MULTIPART)
    if kind == METER_FEATURES:
        return struct.pack("!IIIBB2x", limits.meters, 1 << 1, 0b1111, 1, 0)
    return None


def packed(kind, request, body):
    return struct.pack("!BBH", 4, kind, 8 + len(body)) + request[4:8] + body


class Connection:
    """One switch's conversation with the controller. `limits` is None for no imitation."""

    def __init__(self, models):
        self.models, self.limits, self.dpid = models, None, None
        self.generations = {}
        self.counted = {}

    def from_controller(self, message):
        """Return the answer to a message, or None to pass it on."""
        limits, kind = self.limits, message[1]
        if not limits:
            return None
        try:
            require(kind != EXPERIMENTER, BAD_EXPERIMENTER)
            require(kind != METER_MOD or number(message, 12, 4) <= limits.meters, OUT_OF_METERS)
            if kind == FLOW_MOD:
                check_flow_mod(limits, message)
            elif kind == GROUP_MOD:
                check_group_mod(limits, message)
            elif kind == PACKET_OUT:
                check_actions(limits, message[24 : 24 + number(message, 16, 2)])
            elif kind == ROLE_REQUEST and limits.echoes_generation:
                self.generations[number(message, 4, 4)] = message[16:24]
            elif kind == MULTIPART_REQUEST:
                if number(message, 8, 2) == FLOW and not limits.filters_cookies:
                    message[32:48] = bytes(16)
                if (body := described(limits, number(message, 8, 2))) is not None:
                    return packed(MULTIPART_REPLY, message, message[8:10] + bytes(6) + body)
        except Refusal as refusal:
            if kind not in (EXPERIMENTER, MULTIPART_REQUEST):  # those only ask what there is
                print(f"switch {self.dpid} refused {refusal}: {message[:200].hex()}", flush=True)
            return packed(ERROR, message, struct.pack("!HH", *refusal.args[0]) + message[:64])
        return None

    def from_switch(self, message):
        """Change a message in place."""
        kind = message[1]
        if kind == FEATURES_REPLY:
            self.dpid = number(message, 8, 8)
            if name := self.models.get(str(self.dpid), self.models.get("*")):
                self.limits = MODELS[name]
                message[20] = len(self.limits.tables)
        elif kind == ROLE_REPLY:
            message[16:24] = self.generations.pop(number(message, 4, 4), message[16:24])
        elif kind == MULTIPART_REPLY and self.limits:
            body = memoryview(message)[16:]
            for flow in parts(body, 0) if number(message, 8, 2) == FLOW else ():
                match = flow[48 : 48 + number(flow, 50, 2)]
                self.coarsen((flow[2], *flow[12:14], *match), flow[32:48], flow[8:12])
            for start in range(0, len(body), 112) if number(message, 8, 2) == PORT_STATS else ():
                port = body[start : start + 112]
                self.coarsen(number(port, 0, 4), port[8:40], port[108:112])

    def coarsen(self, key, counters, nanoseconds):
        if self.limits.whole_seconds:
            nanoseconds[:] = bytes(4)
        if period := self.limits.counter_period:
            # The counts as of the last refresh, from the readings on either side of it.
            now, counts = time.monotonic(), struct.unpack(f"!{len(counters) // 8}Q", counters)
            then, before, shown = self.counted.get(key, (now, counts, counts))
            if (refresh := now // period * period) > then:
                part = (refresh - then) / (now - then)
                shown = [a + int((b - a) * part) for a, b in zip(before, counts, strict=True)]
            self.counted[key] = now, counts, shown
            counters[:] = struct.pack(f"!{len(shown)}Q", *shown)


async def messages(reader):
    with suppress(asyncio.IncompleteReadError, ConnectionError):
        while head := await reader.readexactly(8):
            yield bytearray(head + await reader.readexactly(number(head, 2, 2) - 8))


async def auxiliary(controller_port, features):
    """Open a second connection for the switch with this features reply; return its writer."""
    reader, writer = await asyncio.open_connection("127.0.0.1", controller_port)
    writer.write(packed(HELLO, bytes(8), b""))

    async def answer():
        answers = {
            ECHO_REQUEST: (ECHO_REPLY, b""),
            FEATURES_REQUEST: (FEATURES_REPLY, features[8:21] + b"\1" + features[22:]),
            MULTIPART_REQUEST: (MULTIPART_REPLY, struct.pack("!H6x", PORT_DESC)),
        }
        async for message in messages(reader):
            if message[1] in answers:
                kind, body = answers[message[1]]
                writer.write(packed(kind, message, body))

    writer.answering = asyncio.create_task(answer())
    return writer


async def main(listen_port, controller_port, models):
    async def serve(from_switch, to_switch):
        try:
            from_controller, to_controller = await asyncio.open_connection(
                "127.0.0.1", controller_port
            )
        except OSError:
            to_switch.close()
            return
        connection = Connection(models)

        async def upwards():
            for_packets = to_controller
            async for message in messages(from_switch):
                connection.from_switch(message)
                (for_packets if message[1] == PACKET_IN else to_controller).write(message)
                limits = connection.limits
                if message[1] == FEATURES_REPLY and limits and limits.auxiliary:
                    for_packets = await auxiliary(controller_port, message)
            for writer in {to_controller, for_packets}:
                writer.close()

        async def downwards():
            async for message in messages(from_controller):
                answer = connection.from_controller(message)
                (to_controller if answer else to_switch).write(answer or message)
            to_switch.close()

        await asyncio.gather(upwards(), downwards())

    server = await asyncio.start_server(serve, "127.0.0.1", listen_port)
    print("listening", flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), int(sys.argv[2]), json.loads(sys.argv[3])))

"""A small OpenDaylight, written from its documented behaviour.

It stores what it is sent, hands that to `apply` as ovs-ofctl text, and shows in the operational
store only what the switch took. It shares no code with the adapter.
"""

import base64
import copy
import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

LOGIN = ("operator", "s3cret-word")
ENTRY = re.compile(
    r"/rests/data/opendaylight-inventory:nodes/node=openflow:(\d+)/flow-node-inventory:"
    r"(?:table=(\d+)/)?(flow|group|meter)=(.+)"
)
FIELDS = {
    "in-port": "in_port", "ethernet-source": "eth_src", "ethernet-destination": "eth_dst",
    "ethernet-type": "eth_type", "ip-protocol": "ip_proto", "ip-dscp": "ip_dscp",
    "ipv4-source": "ip_src", "ipv4-destination": "ip_dst", "ipv6-source": "ipv6_src",
    "ipv6-destination": "ipv6_dst", "tcp-source-port": "tcp_src", "tcp-destination-port": "tcp_dst",
    "udp-source-port": "udp_src", "udp-destination-port": "udp_dst", "ipv6-nd-target": "nd_target",
    "arp-target-transport-address": "arp_tpa", "icmpv6-type": "icmpv6_type",
    "icmpv4-type": "icmp_type",
}  # fmt: skip


def conditions(match):
    for key, value in match.items():
        if key == "vlan-id":
            tag = value["vlan-id"] | 0x1000 * value["vlan-id-present"]
            yield f"vlan_tci={tag:#x}/{0x1000 if tag == 0x1000 else 0x1FFF:#x}"
        elif key == "metadata":
            yield "metadata=" + "/".join(f"{int(part):#x}" for part in value.values())
        elif key in FIELDS:
            plain = "/".join(map(str, value.values())) if isinstance(value, dict) else value
            yield f"{FIELDS[key]}={plain}"
        else:
            yield from conditions(value)


def actions(listed):
    for action in sorted(listed, key=lambda each: each["order"]):
        ((kind, about),) = ((key, value) for key, value in action.items() if key != "order")
        if kind == "apply-actions":
            yield from actions(about["action"])
        elif kind == "set-field" and "vlan-match" in about:
            yield f"set_field:{0x1000 | about['vlan-match']['vlan-id']['vlan-id']}->vlan_vid"
        else:
            yield {
                "output-action": "output:{output-node-connector}",
                "group-action": "group:{group-id}",
                "push-vlan-action": "push_vlan:{ethernet-type}",
                "pop-vlan-action": "pop_vlan",
                "set-field": "set_field:{ethernet-match[ethernet-destination][address]}->eth_dst",
                "go-to-table": "goto_table:{table_id}",
                "write-metadata": "write_metadata:{metadata}/{metadata-mask}",
                "meter": "meter:{meter-id}",
            }[kind].format_map(about)


def command(kind, body, verb):
    """Return the ovs-ofctl command and arguments that add, modify or delete an entry."""
    if kind == "flow":
        match = ",".join(
            [
                f"table={body['table_id']}",
                f"priority={body['priority']}",
                *conditions(body["match"]),
            ]
        )
        steps = ",".join(actions(body.get("instructions", {}).get("instruction", ()))) or "drop"
        if verb == "del":
            return "del-flows", "--strict", match
        return "add-flow", f"cookie={body['cookie']},{match},actions={steps}"
    if kind == "meter":
        band = body["meter-band-headers"]["meter-band-header"][0]
        rest = "" if verb == "del" else f",kbps,band=type=drop,rate={band['drop-rate']}"
        return f"{verb}-meter", f"meter={body['meter-id']}{rest}"
    if verb == "del":
        return "del-groups", f"group_id={body['group-id']}"
    text = f"group_id={body['group-id']},type={body['group-type'].removeprefix('group-')}"
    for bucket in body["buckets"]["bucket"]:
        about = [f"{key}:{bucket[key]}" for key in ("weight", "watch_port") if key in bucket]
        text += f",bucket={','.join(about)},actions={','.join(actions(bucket['action']))}"
    return f"{verb}-group", text


class Daylight:
    """Serves a wired network. Tests set its attributes to make it misbehave."""

    def __init__(self, network, apply=lambda *_: None, counters=lambda _: {}, tls=None):
        self.network, self.apply, self.counters = network, apply, counters
        self.config, self.held, self.writes = {}, {}, []
        self.gone = set()
        self.packets = lambda _: {}
        self.tracks_hosts = self.has_links = self.polls = True
        self.fail = self.refuse = lambda *_: None
        self.missing_status = 409
        self.lock = threading.RLock()
        self.http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.http.daylight = self
        if tls:
            self.http.socket = tls.wrap_socket(self.http.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.http.server_port}/rests"
        threading.Thread(target=self.http.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.http.shutdown()
        self.http.server_close()

    def answer(self, method, path, body):
        if status := self.fail(method, path):
            return status, error("operation-failed")
        if method == "GET":
            found = self.topology() if "topology=flow:1" in path else self.inventory(path)
            return (200, found) if found else (self.missing_status, error("data-missing"))
        dpid, table, kind, name = ENTRY.fullmatch(path).groups()
        key = int(dpid), kind, table, name
        self.writes.append((method, key))
        old = self.config.pop(key, None)
        if method == "DELETE":
            if self.held.pop(key, None):
                self.apply(key[0], *command(kind, old, "del"))
            return (204, None) if old else (self.missing_status, error("data-missing"))
        (entry,) = body[f"flow-node-inventory:{kind}"]
        if str(entry["id" if kind == "flow" else f"{kind}-id"]) != name:
            return 400, error("invalid-value")
        self.config[key] = entry
        # Only a change reaches the switch, and a refusal reaches nobody.
        if entry != old and not self.refuse(key):
            self.apply(key[0], *command(kind, entry, "mod" if key in self.held else "add"))
            self.held[key] = entry
        return (204 if old else 201), None

    def inventory(self, path):
        live = path.endswith("content=nonconfig")
        nodes = {n.dpid: {"id": f"openflow:{n.dpid}"} for n in self.network.nodes}
        for (dpid, kind, table, _), entry in (self.held if live else self.config).items():
            if kind != "flow":
                nodes[dpid].setdefault(f"flow-node-inventory:{kind}", []).append(entry)
                continue
            flow = copy.deepcopy(entry)
            if live:
                flow |= {"id": f"#UF$TABLE*{table}-{id(entry)}", "cookie": int(flow["cookie"])}
                if "in-port" in flow["match"]:
                    flow["match"]["in-port"] = f"openflow:{dpid}:{flow['match']['in-port']}"
            tables = nodes[dpid].setdefault("flow-node-inventory:table", [])
            tables.append({"id": int(table), "flow": [flow]})
        for node in self.network.nodes if live else ():
            nodes[node.dpid]["node-connector"] = list(self.connectors(node))
        shown = [node for dpid, node in nodes.items() if not (live and dpid in self.gone)]
        return shown and {"opendaylight-inventory:nodes": {"node": shown}}

    def connectors(self, node):
        network = self.network
        ends = [(h.switch, h.port) for h in network.hosts]
        ends += [end for k in network.links for end in ((k.src, k.src_port), (k.dst, k.dst_port))]
        ends += [(b.switch, port) for b in network.middleboxes for port in (b.in_port, b.out_port)]
        counters = self.counters(node.dpid) if self.polls else {}
        second, part = divmod(time.monotonic() if self.polls else 1, 1)
        for port in {"LOCAL", *(port for switch, port in ends if switch == node.id and port)}:
            received, sent = counters.get(port, (0, 0))
            packets = self.packets(node.dpid).get(port, (0, 0))
            yield {
                "id": f"openflow:{node.dpid}:{port}",
                "flow-node-inventory:current-speed": 10_000,
                "flow-node-inventory:state": {"link-down": False},
                "opendaylight-port-statistics:flow-capable-node-connector-statistics": {
                    "bytes": {"received": str(received), "transmitted": sent},
                    "packets": dict(zip(("received", "transmitted"), packets, strict=True)),
                    "duration": {"second": int(second), "nanosecond": int(part * 1e9)},
                },
            }

    def topology(self):
        def tp(switch, port):
            return f"openflow:{self.network.node(switch).dpid}:{port}"

        cables = [(tp(k.src, k.src_port), tp(k.dst, k.dst_port)) for k in self.network.links]
        links = [
            {"source": {"source-tp": a}, "destination": {"dest-tp": b}}
            for cable in cables * self.has_links
            for a, b in (cable, cable[::-1])
        ]
        hosts = [
            {
                "node-id": f"host:{h.mac}",
                "host-tracker-service:addresses": [{"mac": h.mac, "ip": ip} for ip in h.ips],
                "host-tracker-service:attachment-points": [{"tp-id": tp(h.switch, h.port)}],
            }
            for h in self.network.hosts * self.tracks_hosts
        ]
        return {"network-topology:topology": [{"node": hosts, "link": links}]}


def error(tag):
    return {"errors": {"error": [{"error-type": "protocol", "error-tag": tag}]}}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def serve(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        login = base64.b64encode(":".join(LOGIN).encode()).decode()
        if self.headers.get("Authorization") != f"Basic {login}":
            status, document = 401, None
        elif not self.path.startswith("/rests/data/"):
            status, document = 404, None
        else:
            with self.server.daylight.lock:
                status, document = self.server.daylight.answer(
                    self.command, unquote(self.path), body
                )
        data = json.dumps(document).encode() if document else b""
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_PUT = do_DELETE = serve

    def log_message(self, *_):
        pass

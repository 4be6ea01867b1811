# The demo: the shape of the Abilene backbone, slowed to rates that one machine can emulate.
# Web traffic crosses a firewall and then an IDS; there are two of each. The firewalls are Linux
# routers with a stateful nftables rule set, which allows the web and forbids SSH.
app: simple
link_capacity: 10 Mbit/s
interval: 1s
topology:
  nodes:
    1: {label: Seattle, position: [-122.3, 47.6]}
    2: {label: Sunnyvale, position: [-122.0, 37.4]}
    3: {label: Los Angeles, position: [-118.2, 34.1]}
    4: {label: Denver, position: [-105.0, 39.7]}
    5: {label: Kansas City, position: [-94.6, 39.1]}
    6: {label: Houston, position: [-95.4, 29.8]}
    7: {label: Indianapolis, position: [-86.2, 39.8]}
    8: {label: Chicago, position: [-87.6, 41.9]}
    9: {label: Atlanta, position: [-84.4, 33.7]}
    10: {label: Washington, position: [-77.0, 38.9]}
    11: {label: New York, position: [-74.0, 40.7]}
  links: [[1, 2], [1, 4], [2, 3], [2, 4], [3, 6], [4, 5], [5, 6],
          [5, 7], [6, 9], [7, 8], [7, 9], [8, 11], [9, 10], [10, 11]]
demands:
  - [Seattle, New York, 6 Mbit/s]
  - [Sunnyvale, Chicago, 6 Mbit/s]
  - [Washington, Los Angeles, 5 Mbit/s]
  - [Atlanta, Sunnyvale, 5 Mbit/s]
middleboxes:
  fw1: {service: fw, switch: Denver, in_port: 10, out_port: 11, capacity: 10 Mbit/s,
        kind: routed, ip: [10.0.0.251, "fd00::251"], mac: 02:ff:00:00:00:01, emulate: {allow: [80]}}
  fw2: {service: fw, switch: Houston, in_port: 10, out_port: 11, capacity: 10 Mbit/s,
        kind: routed, ip: [10.0.0.252, "fd00::252"], mac: 02:ff:00:00:00:02, emulate: {allow: [80]}}
  ids1: {service: ids, switch: Kansas City, in_port: 10, capacity: 10 Mbit/s}
  ids2: {service: ids, switch: Atlanta, in_port: 10, capacity: 10 Mbit/s}
classes:
  web: {match: {ip_proto: tcp, dst_port: 80}, chain: [fw, ids], stateful: true, share: 0.3}
  ssh: {match: {ip_proto: tcp, dst_port: 22}, chain: [fw], stateful: true, share: 0}

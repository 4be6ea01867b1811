# The network of docs/guide.md: all TCP must cross one of two nftables firewalls.
app: simple
link_capacity: 10 Mbit/s
topology:
  links: [[1, 2], [1, 3], [2, 4], [3, 4]]
demands:
  - [1, 4, 8 Mbit/s]
middleboxes:
  fw1: {service: fw, switch: 2, in_port: 10, out_port: 11, kind: bridge, capacity: 10 Mbit/s,
        emulate: {allow: [80]}}
  fw2: {service: fw, switch: 3, in_port: 10, out_port: 11, kind: bridge, capacity: 10 Mbit/s,
        emulate: {allow: [80]}}
classes:
  tcp: {match: {ip_proto: tcp}, chain: [fw], stateful: true, share: 1}

# Service chains. Web traffic crosses a firewall and then an IDS, and the two instances of each
# share the load. Other traffic crosses no box. Under emulation these boxes pass everything;
# firewalls.yaml has real ones.
#
#       2 (fw1) --- 4 (ids1)
#      /    |        |     \
#     1     |        |      6
#      \    |        |     /
#       3 (fw2) --- 5 (ids2)
app: simple
link_capacity: 10 Mbit/s
topology:
  links: [[1, 2], [1, 3], [2, 3], [2, 4], [3, 5], [4, 5], [4, 6], [5, 6]]
demands:
  - [1, 6, 10 Mbit/s]
  - [6, 1, 2 Mbit/s]
middleboxes:
  fw1: {service: fw, switch: 2, in_port: 10, out_port: 11, capacity: 5 Mbit/s}
  fw2: {service: fw, switch: 3, in_port: 10, out_port: 11, capacity: 5 Mbit/s}
  ids1: {service: ids, switch: 4, in_port: 10, capacity: 5 Mbit/s}  # one port, in and out
  ids2: {service: ids, switch: 5, in_port: 10, capacity: 5 Mbit/s}
classes:
  web: {match: {ip_proto: tcp, dst_port: 80}, chain: [fw, ids], share: 0.5}

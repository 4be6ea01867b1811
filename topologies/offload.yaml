# Offloading. The local IDS cannot inspect everything. Bulk traffic may go to a remote cluster, but
# calls cannot afford the 40 ms there and back, and stay local.
#
#   1 --- 2 (local) --- 3
#         |
#         4 (remote)
app: offload
link_capacity: 10 Mbit/s
topology:
  nodes: {1: , 2: , 3: , 4: {transit: true}}
  links: [[1, 2], [2, 3], {src: 2, dst: 4, latency: 20 ms}]
demands:
  - [1, 3, 6 Mbit/s]
middleboxes:
  local: {service: ids, switch: 2, capacity: 4 Mbit/s}
  remote: {service: ids, switch: 4, capacity: 20 Mbit/s, remote: true}
classes:
  calls: {match: {ip_proto: udp, dst_port: 5060}, chain: [ids], max_latency: 10 ms, share: 0.25}
  bulk: {chain: [ids]}

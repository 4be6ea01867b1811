# A stateful nftables firewall of each kind. At the prompt of `ryu-sol emulate`, try
# `request h1 h3 80` and `request h1 h3 22`, and again after `box wire hang`.
#
#     1 --- 2 (wire) --- 3 (bridge)
#      \                /
#       ---- 4 (router)
app: simple
link_capacity: 10 Mbit/s
topology:
  links: [[1, 2], [2, 3], [1, 4], [3, 4]]
demands:
  - [1, 3, 6 Mbit/s]
middleboxes:
  wire:
    {service: fw, switch: 2, in_port: 10, out_port: 11, capacity: 5 Mbit/s, emulate: {allow: [80]}}
  bridge:
    {service: fw, switch: 3, in_port: 10, out_port: 11, capacity: 5 Mbit/s, emulate: {allow: [80]},
     kind: bridge}
  router:
    {service: fw, switch: 4, in_port: 10, capacity: 5 Mbit/s, emulate: {allow: [80]},
     kind: routed, ip: [10.0.0.250, "fd00::250"]}
classes:
  web: {match: {ip_proto: tcp, dst_port: 80}, chain: [fw], stateful: true, share: 0.8}
  ssh: {match: {ip_proto: tcp, dst_port: 22}, chain: [fw], stateful: true, share: 0}

# Admission control. Two sites ask for 16 Mbit/s across a link of 10. Interactive traffic is served
# first, and the rest share what is left fairly. Without `fair`, only the total counts.
#
#   1 \
#      3 --- 4
#   2 /
app: maxflow
options: {fair: true}
link_capacity: 10 Mbit/s
topology:
  links: [[1, 3], [2, 3], [3, 4]]
demands:
  - [1, 4, 10 Mbit/s]
  - [2, 4, 6 Mbit/s]
classes:
  interactive: {match: {ip_proto: tcp, dst_port: 22}, priority: 2, share: 0.25}

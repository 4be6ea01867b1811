format: 1
app: simple
link_capacity: 10 Mbit/s
topology:
  links: [[a, b], [b, c], [a, c, 20M]]
demands: [[a, c, 8M]]
middleboxes:
  fw1: {service: fw, switch: b, in_port: 10, out_port: 11, capacity: 100 Mbit/s}
classes:
  web: {match: {ip_proto: tcp, dst_port: 80}, chain: [fw]}

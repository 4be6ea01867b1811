link_capacity: 10 Mbit/s
interval: 2s
middleboxes:
  fw1: {service: fw, switch: Genève, in_port: 10, out_port: 11, capacity: 100 Mbit/s}
  ids1:
    service: ids
    switch: Basel
    in_port: 10
classes:
  web: {match: {ip_proto: tcp, dst_port: 80}, chain: [fw, ids]}
  rest: {chain: [fw]}

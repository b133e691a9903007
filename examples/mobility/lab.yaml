# A gateway, two stations, and a mobile that can hear both. walk.yaml moves the mobile.
name: cells
nodes: [gw, enb1, enb2, ue]
links:
  - { between: [gw, enb1], delay: 2ms }
  - { between: [gw, enb2], delay: 2ms }
  - { between: [ue, enb1], delay: 5ms }
  - { between: [ue, enb2], delay: 5ms }
slices:
  - { name: lte, option: gtpu }
mobiles:
  - { node: ue, gateway: gw }
hosts:
  - { name: server, node: gw, address: 10.0.0.1 }
  - { name: phone, node: ue, address: 10.45.0.2 }

# Three sites in a triangle, with a host at each.
name: triangle
nodes: [slc, kc, dc]
links:
  - { between: [slc, kc], bandwidth: 100Mbps, delay: 8ms }
  - { between: [kc, dc], bandwidth: 100Mbps, delay: 9ms }
  - { between: [slc, dc], bandwidth: 100Mbps, delay: 15ms }
hosts:
  - { name: h1, node: slc, address: 10.0.0.1 }
  - { name: h2, node: kc, address: 10.0.0.2 }
  - { name: h3, node: dc, address: 10.0.0.3 }

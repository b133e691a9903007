# Two slices compete for the links between three sites. `spp demo` floods red, and blue keeps its bandwidth.
name: two-slices
nodes: [slc, kc, dc]
links:
  - { between: [slc, kc], bandwidth: 20Mbps, delay: 8ms }
  - { between: [kc, dc], bandwidth: 20Mbps, delay: 9ms }
  - { between: [slc, dc], bandwidth: 20Mbps, delay: 20ms }
slices:
  - { name: blue, bandwidth: 12Mbps }
  - { name: red, bandwidth: 8Mbps }
hosts:
  - { name: blue-west, node: slc, slice: blue }
  - { name: blue-east, node: dc, slice: blue }
  - { name: red-west, node: slc, slice: red }
  - { name: red-east, node: dc, slice: red }

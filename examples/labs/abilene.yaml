# The Abilene backbone: 11 nodes and 14 links, at a hundredth of their 10 Gb/s. x and y are longitude and latitude.
# A delay is the great-circle distance at 200 km a millisecond.
name: abilene
nodes:
  - { name: seattle, x: -122.3, y: 47.6 }
  - { name: sunnyvale, x: -122.0, y: 37.4 }
  - { name: losangeles, x: -118.2, y: 34.1 }
  - { name: denver, x: -105.0, y: 39.7 }
  - { name: kansascity, x: -94.6, y: 39.1 }
  - { name: houston, x: -95.4, y: 29.8 }
  - { name: chicago, x: -87.6, y: 41.9 }
  - { name: indianapolis, x: -86.2, y: 39.8 }
  - { name: atlanta, x: -84.4, y: 33.7 }
  - { name: washington, x: -77.0, y: 38.9 }
  - { name: newyork, x: -74.0, y: 40.7 }
links:
  - { between: [seattle, sunnyvale], bandwidth: 100Mbps, delay: 5.7ms }
  - { between: [seattle, denver], bandwidth: 100Mbps, delay: 8.2ms }
  - { between: [sunnyvale, losangeles], bandwidth: 100Mbps, delay: 2.5ms }
  - { between: [sunnyvale, denver], bandwidth: 100Mbps, delay: 7.5ms }
  - { between: [losangeles, houston], bandwidth: 100Mbps, delay: 11.0ms }
  - { between: [denver, kansascity], bandwidth: 100Mbps, delay: 4.5ms }
  - { between: [kansascity, houston], bandwidth: 100Mbps, delay: 5.2ms }
  - { between: [kansascity, indianapolis], bandwidth: 100Mbps, delay: 3.6ms }
  - { between: [houston, atlanta], bandwidth: 100Mbps, delay: 5.6ms }
  - { between: [indianapolis, chicago], bandwidth: 100Mbps, delay: 1.3ms }
  - { between: [indianapolis, atlanta], bandwidth: 100Mbps, delay: 3.5ms }
  - { between: [chicago, newyork], bandwidth: 100Mbps, delay: 5.7ms }
  - { between: [atlanta, washington], bandwidth: 100Mbps, delay: 4.4ms }
  - { between: [washington, newyork], bandwidth: 100Mbps, delay: 1.6ms }
hosts:
  - { name: sea, node: seattle }
  - { name: snv, node: sunnyvale }
  - { name: lax, node: losangeles }
  - { name: den, node: denver }
  - { name: kc, node: kansascity }
  - { name: hou, node: houston }
  - { name: chi, node: chicago }
  - { name: ind, node: indianapolis }
  - { name: atl, node: atlanta }
  - { name: dc, node: washington }
  - { name: nyc, node: newyork }

# A mobile passes from one station to the other, a kilometre to the side of both, and is handed over once.
lab: lab.yaml
model: cost-hata
frequency: 1900
area: suburban
updatesPerSecond: 2
mobileHeight: 2
margin: 2
stations:
  enb1: { x: 0, y: 0, height: 120 }
  enb2: { x: 1000, y: 0, height: 120 }
points:
  - { time: 0, x: 0, y: 1000 }
  - { time: 20, x: 1000, y: 1000 }

# A node on loopback that loads the option.
options: [./dist/option.js]
slices: [demo]

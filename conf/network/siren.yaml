kind: siren
width: 24
depth: 6
frequency: 3.0

kind: branching
width: 24
depth: 6
branches: ${by_law:{scalar:6,system:8,plane:4,road:1}}

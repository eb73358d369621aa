kind: branching
width: 24
depth: 6
branches: ${by_law:{scalar:6,system:8,plane:6,road:1}}

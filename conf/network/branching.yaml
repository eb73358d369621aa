kind: branching
width: ${by_law:{scalar:24,system:24,plane:24,plane_system:32}}
depth: 6
branches: ${by_law:{scalar:6,system:8,plane:6,road:1,pinn_we:1,relaxnn:1,cvpinn:1}}

tests: bumps
weight: ${by_law:{scalar:50,system:300,plane:50,sensors:200}}

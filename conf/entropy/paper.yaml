tests: basis
weight: 1.0

kind: chebyshev
degree: ${by_law:{scalar:32,system:32,plane:16}}
projection: matrix

kind: trig
degree: ${by_law:{scalar:32,system:32,plane:16,road:2}}
projection: matrix # or fft, for sinusoids

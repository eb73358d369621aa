kind: trig # set by the option
degree: ${by_law:{scalar:32,system:32,plane:16,road:2}} # the highest frequency or degree of the test functions
projection: matrix # matrix, or fft as in the paper, which is no quicker on a CPU


# version 30001

data_classes

loop_
_rlnImageName #1
_rlnReferenceImage #2
_rlnClassNumber #3
_rlnClassDistribution #4
_graphwireClassSize #5
_graphwireClassQuality #6
_rlnEstimatedResolution #7
000001@/tmp/graphwire-fixture/classes.mrcs 000001@/tmp/graphwire-fixture/classes.mrcs 1 0.916667 22 0.587000 45.710000
000002@/tmp/graphwire-fixture/classes.mrcs 000002@/tmp/graphwire-fixture/classes.mrcs 2 0.083333 2 0.000000 121.210000


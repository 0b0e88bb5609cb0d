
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
000001@/tmp/graphwire-fixture/classes.mrcs 000001@/tmp/graphwire-fixture/classes.mrcs 1 1.000000 24 0.743000 45.710000


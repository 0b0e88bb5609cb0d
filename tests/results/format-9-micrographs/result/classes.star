
# version 30001

data_classes

loop_
_rlnImageName #1
_rlnReferenceImage #2
_rlnClassNumber #3
_rlnClassDistribution #4
_graphwireClassSize #5
_graphwireClassQuality #6
_graphwireClassTrusted #7
_rlnEstimatedResolution #8
000001@/tmp/graphwire-fixture/result/classes.mrcs 000001@/tmp/graphwire-fixture/result/classes.mrcs 1 0.526066 111 0.794000 0.991000 18.570000
000002@/tmp/graphwire-fixture/result/classes.mrcs 000002@/tmp/graphwire-fixture/result/classes.mrcs 2 0.464455 98 0.779000 0.990000 18.570000
000003@/tmp/graphwire-fixture/result/classes.mrcs 000003@/tmp/graphwire-fixture/result/classes.mrcs 3 0.009479 2 0.000000 0.000000 130.000000


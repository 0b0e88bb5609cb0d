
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
000001@/tmp/graphwire-fixture/result/classes.mrcs 000001@/tmp/graphwire-fixture/result/classes.mrcs 1 0.301887 64 0.840000 18.570000
000002@/tmp/graphwire-fixture/result/classes.mrcs 000002@/tmp/graphwire-fixture/result/classes.mrcs 2 0.306604 65 0.832000 18.570000
000003@/tmp/graphwire-fixture/result/classes.mrcs 000003@/tmp/graphwire-fixture/result/classes.mrcs 3 0.386792 82 0.813000 18.570000
000004@/tmp/graphwire-fixture/result/classes.mrcs 000004@/tmp/graphwire-fixture/result/classes.mrcs 4 0.004717 1 0.000000 130.000000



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
000001@/tmp/graphwire-fixture/result/pose_classes.mrcs 000001@/tmp/graphwire-fixture/result/pose_classes.mrcs 1 0.511848 108 0.991000 0.991000 18.570000
000002@/tmp/graphwire-fixture/result/pose_classes.mrcs 000002@/tmp/graphwire-fixture/result/pose_classes.mrcs 2 0.488152 103 0.971000 0.971000 18.570000


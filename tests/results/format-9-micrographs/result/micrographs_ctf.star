# Written by napari-graphwire

# version 30001

data_optics

loop_
_rlnOpticsGroup #1
_rlnOpticsGroupName #2
_rlnMicrographPixelSize #3
_rlnVoltage #4
_rlnSphericalAberration #5
_rlnAmplitudeContrast #6
_rlnMicrographOriginalPixelSize #7
1 opticsGroup1 5.000000 300.000000 2.700000 0.100000 5.000000


# version 30001

data_micrographs

loop_
_rlnMicrographName #1
_rlnOpticsGroup #2
_rlnDefocusU #3
_rlnDefocusV #4
_rlnDefocusAngle #5
_rlnPhaseShift #6
_rlnCtfMaxResolution #7
_graphwireTilt #8
_graphwireTiltDirection #9
_graphwireDoubtful #10
micrograph_001.mrc 1 24698.790000 24454.690000 10.800000 0.000000 11.030000 0.000000 0.000000 0
micrograph_002.mrc 1 19789.450000 19046.300000 136.570000 0.000000 11.220000 0.000000 0.000000 0


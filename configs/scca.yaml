# sCCA: EEG and fMRI connectomes across participants. `eegfmri-app config scca` lists every key.
method: scca
scca:
  orthogonalise: false  # true lessens leakage between near regions
  # atlas: derivatives/atlas_dseg.nii.gz

# The real-data analysis of Dong et al. (2014), who judged artifact components by eye.
method: mic
eeg:
  high_pass: 0.3
  low_pass: 40
bold:
  smoothing: 8
  confounds: none
  max_displacement: null
mic:
  condition: target
  eeg_components: 11
  fmri_components: 14
  exclude_artifacts: false
  detrend: false
  confirm: false
  grid_trials: null

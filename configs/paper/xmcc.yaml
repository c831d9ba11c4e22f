# The procedure of Ji et al. (2018), with its published parameters. Its p-values are too small:
# see docs/xmcc.md. Use it to compare with the paper, not to test a hypothesis.
method: xmcc
eeg:
  high_pass: 0.5
  low_pass: 30
  sampling_rate: 250
  reference: average
bold:
  smoothing: 6
  high_pass: 0.0078125
  confounds: none
  max_displacement: null
inference:
  alpha: 0.01
  permutations: 100000
  correction: none
  null_model: shuffle
  task_covariates: false
  task_model: onsets
xmcc:
  frequency: 10
  features: [amplitude, pli, ipli]
  window: 0.48
  ipli_reference: Oz
  lag: 4  # the paper's second analysis is `lag: roi`
  roi_center: [-24, -94, 5]
  roi_radius: 4  # about the paper's 9 voxels of 3 mm
  cluster_scale: 0.2
  max_predictors: 7
  min_gain: 0.05
  exact_limit: 5000000
  reselect: false
  task_jitter: 5
  fixed_channels: [O1, Oz, O2]

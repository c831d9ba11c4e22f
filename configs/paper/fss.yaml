# The procedure of Ji et al. (2019), with its published parameters. Its p-values are too small, and
# annealing takes minutes: see docs/fss.md. Use it to compare with the paper.
method: fss
eeg:
  gradient_window: 41
  pulse_method: template
  sampling_rate: 250
  reference: average
bold:
  smoothing: 6
  high_pass: 0.0078125
  confounds: none
  max_displacement: null
inference:
  alpha: 0.05
  null_model: shuffle
  task_covariates: false
fss:
  frequency: 10
  bandwidth: 1
  baseline: [-1, 0]
  response_window: [0, 5]
  post_window: [0.5, 1.9]  # 5.6 to 7 s after the onset of a 5.1 s stimulus
  weight: 10
  saturation: 1
  envelope: evoked
  optimiser: annealing
  lag: 4
  overlap_alpha: 0.05

# The alpha map of Goldman et al. (2002), as Martínez-Montes et al. (2004) describe it: 8-12 Hz power
# at occipital electrodes, convolved with an HRF and correlated with BOLD. Its p-values are too small.
method: glm
bold:
  confounds: none
  max_displacement: null
inference:
  null_model: shuffle
glm:
  power: {alpha: [8, 12]}
  power_channels: {alpha: [O1, O2]}
  power_scale: linear
  hrf: canonical
  noise_model: ols

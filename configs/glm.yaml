# The EEG-informed GLM. As it stands: power in the five classic bands, alpha from posterior channels.
# `eegfmri-app config glm` lists every key.
method: glm
glm:
  hrf: canonical  # or derivatives, or lags
  # power: {alpha: [8, 12]}   # other bands
  # erp: amplitude            # single trials, with erp_channels, erp_window and modulated
  # events: [spike]           # marked events
  # group_effect: diagnosis   # a column of participants.tsv

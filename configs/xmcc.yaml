# Which few EEG channels predict BOLD, and where. `eegfmri-app config xmcc` lists every key.
method: xmcc
xmcc:
  frequency: 10  # Hz, of the steady-state response
  lag: 4         # s; or `roi`, with an ROI as below
  # roi_center: [-24, -94, 5]
  # For rest, leave out the frequency and use band power:
  # features: power
  # band: [8, 12]

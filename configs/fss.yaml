# One EEG source of a steady-state response, against BOLD. `eegfmri-app config fss` lists every key.
method: fss
fss:
  frequency: 10  # Hz
  # conditions: [flicker]    # the trials that show this frequency; by default all
  # response_window: [0, 5]  # s; by default the events' duration

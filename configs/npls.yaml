# N-PLS: rhythms of the EEG whose power covaries with BOLD. `eegfmri-app config npls` lists every key.
method: npls
npls:
  atoms: null  # PARAFAC decides
  # band: [2, 30]
  # bipolar: [T6-O2, O2-P4, T5-O1, O1-P3]

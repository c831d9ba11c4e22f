# Only clean the EEG. BOLD need not be preprocessed: just its timing is read.
method: preprocess
eeg:
  gradient: auto      # removed if the signal shows it
  pulse: auto
  reference: average  # or rest, recorded, or channel names
  low_pass: 70        # Hz

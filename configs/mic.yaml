# The MIC hierarchy: ERP components and BOLD networks, matched over trials and in space.
# `eegfmri-app config mic` lists every key.
method: mic
mic:
  condition: null  # name the trial type if there are several, such as target
  # exclude_fmri: {group_task-oddball: [3, 7]}   # numbers from the report

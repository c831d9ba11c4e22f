# sCCA as in Deligianni et al. (2014), with as many canonical pairs as the rank allows.
method: scca
bold:
  confounds: none
  max_displacement: null
scca:
  components: 1000
  stable_above: 0.55

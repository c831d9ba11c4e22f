# N-PLS as in Martínez-Montes et al. (2004). Its bootstrap p-values cannot be trusted.
method: npls
bold:
  confounds: none
  max_displacement: null
npls:
  atoms: 3
  bipolar: [Fp2-F8, F8-T4, T4-T6, T6-O2, O2-P4, P4-C4, C4-F4, F4-Fp2,
            Fp1-F7, F7-T3, T3-T5, T5-O1, O1-P3, P3-C3, C3-F3, F3-Fp1]
  scale_bold: false
  test: bootstrap
  jackknife_block: 0

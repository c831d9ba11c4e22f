"""The literature. A report lists the works that its methods text cites."""

REFERENCES = {
    "Benjamini and Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57, 289-300.",
    "Felzenszwalb and Huttenlocher, 2004": "Felzenszwalb PF, Huttenlocher DP (2004). Efficient "
    "graph-based image segmentation. International Journal of Computer Vision 59, 167-181.",
    "Friston et al., 1998": "Friston KJ, Fletcher P, Josephs O, Holmes A, Rugg MD, Turner R "
    "(1998). Event-related fMRI: characterizing differential responses. NeuroImage 7, 30-40.",
    "Gramfort et al., 2013": "Gramfort A, Luessi M, Larson E, et al. (2013). MEG and EEG data "
    "analysis with MNE-Python. Frontiers in Neuroscience 7, 267.",
    "Ji et al., 2018": "Ji H, Petro NM, Chen B, Yuan Z, Wang J, Zheng N, Keil A (2018). Cross "
    "multivariate correlation coefficients as screening tool for analysis of concurrent EEG-fMRI "
    "recordings. Journal of Neuroscience Research 96, 1159-1175.",
    "Nichols and Holmes, 2002": "Nichols TE, Holmes AP (2002). Nonparametric permutation tests "
    "for functional neuroimaging: a primer with examples. Human Brain Mapping 15, 1-25.",
    "Power et al., 2012": "Power JD, Barnes KA, Snyder AZ, Schlaggar BL, Petersen SE (2012). "
    "Spurious but systematic correlations in functional connectivity MRI networks arise from "
    "subject motion. NeuroImage 59, 2142-2154.",
    "Tzourio-Mazoyer et al., 2002": "Tzourio-Mazoyer N, Landeau B, Papathanassiou D, et al. "
    "(2002). Automated anatomical labeling of activations in SPM using a macroscopic anatomical "
    "parcellation of the MNI MRI single-subject brain. NeuroImage 15, 273-289.",
}


def cited_in(text: str) -> list[str]:
    return [reference for citation, reference in sorted(REFERENCES.items()) if citation in text]

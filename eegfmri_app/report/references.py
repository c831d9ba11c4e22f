"""The literature. A report lists the works that its methods text cites."""

REFERENCES = {
    "Ablin et al., 2018": "Ablin P, Cardoso JF, Gramfort A (2018). Faster independent component "
    "analysis by preconditioning with Hessian approximations. IEEE Transactions on Signal "
    "Processing 66, 4040-4049.",
    "Abraham et al., 2014": "Abraham A, Pedregosa F, Eickenberg M, et al. (2014). Machine learning "
    "for neuroimaging with scikit-learn. Frontiers in Neuroinformatics 8, 14.",
    "Allen et al., 1998": "Allen PJ, Polizzi G, Krakow K, Fish DR, Lemieux L (1998). "
    "Identification of EEG events in the MR scanner: the problem of pulse artifact and a method "
    "for its subtraction. NeuroImage 8, 229-239.",
    "Allen et al., 2000": "Allen PJ, Josephs O, Turner R (2000). A method for removing imaging "
    "artifact from continuous EEG recorded during functional MRI. NeuroImage 12, 230-239.",
    "Benjamini and Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57, 289-300.",
    "Bro and Kiers, 2003": "Bro R, Kiers HAL (2003). A new efficient method for determining the "
    "number of components in PARAFAC models. Journal of Chemometrics 17, 274-286.",
    "Calhoun et al., 2001": "Calhoun VD, Adali T, Pearlson GD, Pekar JJ (2001). A method for "
    "making group inferences from functional MRI data using independent component analysis. Human "
    "Brain Mapping 14, 140-151.",
    "de Cheveigné, 2020": "de Cheveigné A (2020). ZapLine: a simple and effective method to remove "
    "power line artifacts. NeuroImage 207, 116356.",
    "Deligianni et al., 2014": "Deligianni F, Centeno M, Carmichael DW, Clayden JD (2014). "
    "Relating resting-state fMRI and EEG brain connectivity across frequency bands. Conference "
    "abstract; the full study is in Frontiers in Neuroscience 8, 258.",
    "Desikan et al., 2006": "Desikan RS, Ségonne F, Fischl B, et al. (2006). An automated labeling "
    "system for subdividing the human cerebral cortex on MRI scans into gyral based regions of "
    "interest. NeuroImage 31, 968-980.",
    "Dong et al., 2014": "Dong L, Gong D, Valdes-Sosa PA, et al. (2014). Simultaneous EEG-fMRI: "
    "trial level spatio-temporal fusion for hierarchically reliable information discovery. "
    "NeuroImage 99, 28-41.",
    "Felzenszwalb and Huttenlocher, 2004": "Felzenszwalb PF, Huttenlocher DP (2004). Efficient "
    "graph-based image segmentation. International Journal of Computer Vision 59, 167-181.",
    "Fonov et al., 2011": "Fonov V, Evans AC, Botteron K, Almli CR, McKinstry RC, Collins DL "
    "(2011). Unbiased average age-appropriate atlases for pediatric studies. NeuroImage 54, "
    "313-327.",
    "Freedman and Lane, 1983": "Freedman D, Lane D (1983). A nonstochastic interpretation of "
    "reported significance levels. Journal of Business and Economic Statistics 1, 292-298.",
    "Friston et al., 1995": "Friston KJ, Ashburner J, Frith CD, Poline JB, Heather JD, Frackowiak "
    "RSJ (1995). Spatial registration and normalization of images. Human Brain Mapping 3, 165-189.",
    "Friston et al., 1998": "Friston KJ, Fletcher P, Josephs O, Holmes A, Rugg MD, Turner R "
    "(1998). Event-related fMRI: characterizing differential responses. NeuroImage 7, 30-40.",
    "Gramfort et al., 2013": "Gramfort A, Luessi M, Larson E, et al. (2013). MEG and EEG data "
    "analysis with MNE-Python. Frontiers in Neuroscience 7, 267.",
    "Hipp et al., 2012": "Hipp JF, Hawellek DJ, Corbetta M, Siegel M, Engel AK (2012). Large-scale "
    "cortical correlation structure of spontaneous oscillatory activity. Nature Neuroscience 15, "
    "884-890.",
    "Hyvärinen, 1999": "Hyvärinen A (1999). Fast and robust fixed-point algorithms for independent "
    "component analysis. IEEE Transactions on Neural Networks 10, 626-634.",
    "Ji et al., 2018": "Ji H, Petro NM, Chen B, Yuan Z, Wang J, Zheng N, Keil A (2018). Cross "
    "multivariate correlation coefficients as screening tool for analysis of concurrent EEG-fMRI "
    "recordings. Journal of Neuroscience Research 96, 1159-1175.",
    "Ji et al., 2019": "Ji H, Chen B, Petro NM, Yuan Z, Zheng N, Keil A (2019). Functional source "
    "separation for EEG-fMRI fusion: application to steady-state visual evoked potentials. "
    "Frontiers in Neurorobotics 13, 24.",
    "Kossaifi et al., 2019": "Kossaifi J, Panagakis Y, Anandkumar A, Pantic M (2019). TensorLy: "
    "tensor learning in Python. Journal of Machine Learning Research 20(26), 1-6.",
    "Ledoit and Wolf, 2004": "Ledoit O, Wolf M (2004). A well-conditioned estimator for "
    "large-dimensional covariance matrices. Journal of Multivariate Analysis 88, 365-411.",
    "Lei et al., 2011": "Lei X, Xu P, Luo C, Zhao J, Zhou D, Yao D (2011). fMRI functional "
    "networks for EEG source imaging. Human Brain Mapping 32, 1141-1160.",
    "Lowekamp et al., 2013": "Lowekamp BC, Chen DT, Ibáñez L, Blezek D (2013). The design of "
    "SimpleITK. Frontiers in Neuroinformatics 7, 45.",
    "Martínez-Montes et al., 2004": "Martínez-Montes E, Valdés-Sosa PA, Miwakeichi F, Goldman RI, "
    "Cohen MS (2004). Concurrent EEG/fMRI analysis by multiway partial least squares. NeuroImage "
    "22, 1023-1034.",
    "Miwakeichi et al., 2004": "Miwakeichi F, Martínez-Montes E, Valdés-Sosa PA, et al. (2004). "
    "Decomposing EEG data into space-time-frequency components using parallel factor analysis. "
    "NeuroImage 22, 1035-1045.",
    "Niazy et al., 2005": "Niazy RK, Beckmann CF, Iannetti GD, Brady JM, Smith SM (2005). Removal "
    "of FMRI environment artifacts from EEG data using optimal basis sets. NeuroImage 28, 720-737.",
    "Nichols and Holmes, 2002": "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for "
    "functional neuroimaging: a primer with examples. Human Brain Mapping 15, 1-25.",
    "Power et al., 2012": "Power JD, Barnes KA, Snyder AZ, Schlaggar BL, Petersen SE (2012). "
    "Spurious but systematic correlations in functional connectivity MRI networks arise from "
    "subject motion. NeuroImage 59, 2142-2154.",
    "Reshef et al., 2011": "Reshef DN, Reshef YA, Finucane HK, et al. (2011). Detecting novel "
    "associations in large data sets. Science 334, 1518-1524.",
    "Thomson, 1982": "Thomson DJ (1982). Spectrum estimation and harmonic analysis. Proceedings of "
    "the IEEE 70, 1055-1096.",
    "Tzourio-Mazoyer et al., 2002": "Tzourio-Mazoyer N, Landeau B, Papathanassiou D, et al. "
    "(2002). Automated anatomical labeling of activations in SPM using a macroscopic anatomical "
    "parcellation of the MNI MRI single-subject brain. NeuroImage 15, 273-289.",
    "van der Meer et al., 2016": "van der Meer JN, Pampel A, Van Someren EJW, et al. (2016). "
    "Carbon-wire loop based artifact correction outperforms post-processing EEG/fMRI corrections: "
    "a validation of a real-time simultaneous EEG/fMRI correction method. "
    "NeuroImage 125, 880-894.",
    "Van Veen et al., 1997": "Van Veen BD, van Drongelen W, Yuchtman M, Suzuki A (1997). "
    "Localization of brain electrical activity via linearly constrained minimum variance spatial "
    "filtering. IEEE Transactions on Biomedical Engineering 44, 867-880.",
    "Witten et al., 2009": "Witten DM, Tibshirani R, Hastie T (2009). A penalized matrix "
    "decomposition, with applications to sparse principal components and canonical correlation "
    "analysis. Biostatistics 10, 515-534.",
    "Yao, 2001": "Yao D (2001). A method to standardize a reference of scalp EEG recordings to a "
    "point at infinity. Physiological Measurement 22, 693-711.",
}


def cited_in(text: str) -> list[str]:
    return [reference for citation, reference in REFERENCES.items() if citation in text]

"""The MIC hierarchy's findings and methods text."""

from collections.abc import Sequence

import pandas as pd

from eegfmri_app.core.words import count, listing
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.mic.coefficient import CLUMPS, EXPONENT
from eegfmri_app.methods.mic.fusion import Fusion
from eegfmri_app.methods.mic.ica import RESTARTS
from eegfmri_app.methods.mic.recording import Recording
from eegfmri_app.methods.mic.settings import MicSettings
from eegfmri_app.methods.mic.weights import KERNEL_SECONDS

_MOST_TOLD = 5


def findings(fusion: Fusion, eeg: pd.DataFrame, bold: pd.DataFrame, alpha: float) -> list[str]:
    """`eeg` and `bold` are the components' tables."""
    pairs, null = fusion.pairs, fusion.temporal.null.mean()
    first, kinds = pairs[pairs["level"] == 1], pairs["match"].value_counts()
    names = [
        f"EEG component {row.eeg_component} with BOLD component {row.fmri_component}"
        for row in first.itertuples()
    ]
    trials = (
        f"over {count(len(fusion.eeg_weights), 'trial')}, at false discovery rate q ≤ {alpha:g}"
    )
    sentences = [f"No pair of components matches in both time and space ({trials})."]
    if names:
        sentences = [
            f"Level 1, matched in time and space: {listing(names, _MOST_TOLD)} ({trials})."
        ]
    for row in pairs[pairs["q"] <= alpha].head(_MOST_TOLD).itertuples():
        own, network = eeg.iloc[row.eeg_component - 1], bold.iloc[row.fmri_component - 1]
        sentences.append(
            f"Level {row.level}: EEG {row.eeg_component} ({own.peak_ms:.0f} ms, {own.peak}) and "
            f"BOLD {row.fmri_component} ({network.peak}) have MIC = {row.mic:.2f}, where chance "
            f"gives {null:.2f} (q = {row.q:.2g}); Pearson's r = {row.pearson_r:.2f}."
        )
    sentences.append(
        f"Level 2 holds {count(int(kinds.get('time', 0)), 'pair')} matched only in time and "
        f"{kinds.get('space', 0)} only in space, of {len(pairs)}. A spatial match alone is no test."
    )
    return sentences


def paragraphs(
    fusion: Fusion, recordings: Sequence[Recording], context: Context[MicSettings]
) -> list[str]:
    options, facts = context.options, recordings[0].facts

    def order(number: int, mdl: int, setting: int | None) -> str:
        wanted = f"{setting} were set" if setting else f"MDL gave {mdl}"
        limit = f", limited by the rank{'' if setting else ' or to 20, or to 98% of the EEG'}" * (
            number < (setting or mdl)
        )
        return f"{count(number, 'component')} ({wanted}{limit})"

    pooled = (
        f" of {len(recordings)} recordings together, with back-reconstruction (Calhoun et "
        "al., 2001),"
    ) * (len(recordings) > 1)
    reference = " and referred to infinity by REST (Yao, 2001)" * bool(fusion.images)
    left_out = (
        len(fusion.eeg_flags) - len(fusion.eeg_kept),
        len(fusion.bold_flags) - len(fusion.bold_kept),
    )
    most = options.grid_trials or len(fusion.eeg_weights)
    limited = f" Its grid was that of {most:,} trials." * (len(fusion.eeg_weights) > most)
    confirmed = (
        " For each match, that null was moved and widened to fit circular shifts of the "
        "trials within each run."
    ) * options.confirm
    adjusted = (
        "were freed of any effect of run, time or duration that an F test found, standardised"
        if options.detrend
        else "were standardised in each recording"
    )
    texts = [
        f"Trials of '{facts['condition']}' were fused in a hierarchy (Dong et al., 2014). Epochs "
        f"from {options.epoch[0]:g} to {options.epoch[1]:g} s were low-passed at "
        f"{options.low_pass:g} Hz{reference}. ICA{pooled} by Picard (Ablin et al., 2018) from "
        f"{RESTARTS} starts gave "
        f"{order(len(fusion.eeg_flags), fusion.eeg.mdl, options.eeg_components)} of the EEG in "
        f"time, and {order(len(fusion.bold_flags), fusion.bold.mdl, options.fmri_components)} of "
        f"BOLD in space; {left_out[0]} and {left_out[1]} of them were left out. A trial's EEG "
        "weight was its amplitude at the ERP's peak. Its BOLD weight came from ridge regression "
        f"on the component's own {KERNEL_SECONDS} s response, or on the canonical HRF (Friston "
        "et al., 1998) where that was too weak, beside confounds, drift and the other "
        "conditions.",
        f"Weights {adjusted} and compared by the maximal information "
        f"coefficient (Reshef et al., 2011; exponent {EXPONENT}, {CLUMPS} clumps), against "
        f"{len(fusion.temporal.null):,} permutations.{confirmed}{limited} The false discovery rate "
        "was "
        "controlled over all pairs (Benjamini and Hochberg, 1995).",
    ]
    if fusion.pairs["spatial_weight"].notna().any():
        texts.append(
            "Each topography was imaged by NESOI (Lei et al., 2011) on a template head, with each "
            f"BOLD map above |Z| = {options.network_z:g} as a prior and sparse patches elsewhere, "
            "weighted by restricted maximum likelihood. A pair matched in space if that prior "
            f"carried {options.spatial_share:.0%} of the topography."
        )
    return texts

"""Lines, saturation and bad segments, from the file to what the report says."""

import numpy as np
import pandas as pd
import pytest

from eegfmri_app.derivatives.writer import Provenance
from eegfmri_app.eeg.downsample import ArraySource
from eegfmri_app.eeg.saturation import Extremes, find_saturation
from eegfmri_app.pipeline.marks import followed_events
from eegfmri_app.pipeline.prepare import clean_eeg, prepare
from eegfmri_app.simulate.gradient import simulate_gradient
from eegfmri_app.simulate.lines import simulate_line
from tests.builders import CHANNELS, volume_markers, write
from tests.dataset.looking import look, settings_of, warned
from tests.scanner import models

pytestmark = pytest.mark.usefixtures("no_pictures")
TIMES = np.arange(140 * 250) / 250


def prepared(dataset, data, *assignments, sfreq=250, mains="n/a", markers=None):
    dataset.eeg(data=data, sfreq=sfreq, markers=markers), dataset.bold()
    write(dataset.path("sub-01_task-a", "eeg", "eeg.json"), {"PowerLineFrequency": mains})
    settings, out = settings_of(["method=glm", *assignments]), dataset.root.parent / "out"
    found = look(dataset, *assignments)
    return prepare(
        found, clean_eeg(found, settings, out, Provenance([], {}, 0)), None, settings, out
    )


@pytest.fixture
def eeg(rng):
    return models.simulated_eeg(8, 250, 140, rng)


@pytest.mark.parametrize(
    ("true", "stated"), [(60, "n/a"), (50, "n/a"), (60, 50), (50, 60), (50, 50)]
)
def test_the_mains_is_found_in_the_signal(dataset, eeg, true, stated):
    hum = simulate_line(8, 250, 140, true, dataset.rng, amplitude=3e-5, wander=0.02)
    result = prepared(dataset, eeg + hum, mains=stated)
    assert models.error(result.run.eeg.data, eeg, 5, 135, 30, 65) < 0.35
    assert result.row["lines"] == f"{true}.0"
    assert warned(result, "sidecar puts the mains") == (stated not in ("n/a", true))
    assert len(result.warnings) == (stated not in ("n/a", true))


def test_clean_eeg_loses_nothing_and_is_not_warned_of(dataset, eeg):
    result = prepared(dataset, eeg)
    assert (result.row["lines"], result.row["saturated"], result.warnings) == ("none", 0, [])
    assert "In all, 0.0% of the EEG was marked bad." in result.steps


def test_a_pump_line_is_removed_or_else_warned_of_where_it_matters(dataset, eeg):
    data = eeg + simulate_line(8, 250, 140, 43, dataset.rng)
    result = prepared(dataset, data)
    assert models.error(result.run.eeg.data, eeg, low=30, high=45) < 0.5 and not result.warnings
    assert float(result.row["lines"]) == pytest.approx(43, abs=0.3)
    assert warned(prepared(dataset, data, "eeg.lines=off"), "inside the 30-45 Hz that glm analyses")
    assert not prepared(dataset, data, "eeg.lines=off", "glm.power={gamma: [30, 40]}").warnings


def test_a_response_that_was_taken_for_a_line_is_named_and_can_be_kept(dataset, eeg):
    data = eeg + 8e-6 * np.sin(2 * np.pi * 40 * TIMES) * np.linspace(1, 0.2, 8)[:, None]
    fss = ("method=fss", "fss.frequency=40")
    assert warned(prepared(dataset, data, *fss), "set eeg.keep_frequencies: [40]")
    kept = prepared(dataset, data, *fss, "eeg.keep_frequencies=[40]")
    assert models.error(kept.run.eeg.data, data, low=39, high=41) < 0.05 and not kept.warnings


def test_saturation_is_counted_and_coarse_steps_are_none(rng):
    data = rng.standard_normal((4, 1_100_000)).astype("f4")
    data[1] = data[1].clip(-2.5, 3)
    data[2] = np.rint(data[2])
    data[3, 999_000:1_002_000] = 9  # across two reads
    source = ArraySource(data, 1000.0)
    found = find_saturation(source, Extremes.of(source))
    assert list(found) == [1, 3]
    assert found[1].n_samples == np.isin(data[1], [-2.5, 3]).sum() and not len(found[1].spans)
    assert found[3].spans.tolist() == [[999, 1002]]


def test_what_saturation_took_is_marked(dataset, eeg):
    truth = eeg.copy()
    eeg[1, 50 * 250 : 52 * 250] = 3.2e-3
    eeg[5, 80 * 250 :] = -3.2e-3
    result = prepared(dataset, eeg, "eeg.find_bad_segments=false")
    assert warned(result, "O1 (42.9%) and C3 (1.43%)") and "O1" not in result.run.eeg.channels
    np.testing.assert_allclose(TIMES[result.run.eeg.bad][[0, -1]], [49, 53], atol=0.01)
    beside = np.r_[44 * 250 : 49 * 250, 53 * 250 : 58 * 250]
    assert np.abs(result.run.eeg.data[1] - truth[1])[beside].max() < 2e-5  # it does not ring


def test_padding_at_the_end_is_marked(dataset, eeg):
    eeg[:, -400:] = 0
    assert TIMES[prepared(dataset, eeg).run.eeg.bad][0] == pytest.approx(137.4, abs=0.25)


def test_a_clipped_gradient_artifact_is_named_by_channel(dataset, rng):
    artifact = simulate_gradient(models.cap(8), 1000, 140, 10, 2, 30, rng, n_volumes=60).read()
    limit = np.sort(np.abs(artifact).max(axis=1))[-3:-1].mean()
    data = np.clip(artifact + models.simulated_eeg(8, 1000, 140, rng), -limit, limit)
    result = prepared(dataset, data, sfreq=1000, markers=volume_markers(10, 60, tr=2.00006))
    shares = 100 * (np.abs(data) == limit).mean(axis=1)
    assert result.row["saturated"] == pytest.approx(shares.max(), abs=0.01)
    (warning,) = (text for text in result.warnings if "saturated" in text)
    assert [f"{name} (" in warning for name in CHANNELS] == list(shares > 0.005)


def test_bad_segments_that_follow_events_are_named(rng):
    onsets = np.arange(10, 590, 12.0)
    events = pd.DataFrame({"onset": onsets, "duration": 0.0, "trial_type": ["a", "b"] * 24 + ["a"]})

    def followed(starts):
        bad = np.zeros(60_000, dtype=bool)
        bad[(100 * starts).astype(int)[:, None] + np.arange(150)] = True
        return followed_events(bad, 100.0, events)

    assert followed(np.append(onsets[:16:2], [33.3, 300.5])) == ["a (8 of 25)"]
    assert sum(bool(followed(rng.uniform(0, 590, 20))) for _ in range(100)) <= 2


def test_the_report_gives_what_is_left_of_each_drifting_harmonic(dataset, rng):
    options = {"n_volumes": 60, "harmonic_drift": 0.07}
    artifact = simulate_gradient(models.cap(8), 1000, 140, 10, 2, 35, rng, pause=0, **options)
    data = artifact.read() + models.simulated_eeg(8, 1000, 140, rng)
    result = prepared(dataset, data, sfreq=1000, markers=volume_markers(10, 60, tr=2.00006))
    table = pd.DataFrame(result.harmonics)
    np.testing.assert_allclose(table["frequency"][:3], [17.5, 35, 52.5], atol=0.02)
    assert (table["left"][:2] < table["plain_mean"][:2]).all()
    np.testing.assert_allclose(table["left"][:2], table["eeg_beside"][:2], rtol=0.3)

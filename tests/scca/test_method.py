"""From sensors to connectomes, and through the command."""

from dataclasses import replace

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from eegfmri_app.bold.parcellation import desikan_killiany, from_freesurfer
from eegfmri_app.eeg.head_model import template_forward
from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.methods.scca import group, participant
from eegfmri_app.simulate import brain, paradigms, scalp, signals
from tests.builders import app, make_run, table
from tests.results import InMemory, frame
from tests.scca.test_mathematics import cohort, context

pytestmark = pytest.mark.usefixtures("no_pictures")
PAIR = ("lateraloccipital_L", "rostralmiddlefrontal_R")
QUICK = ("--set", "scca.permutations=39", "scca.resamples=10")


def simulated(seed):
    """Two far regions have independent beta rhythms with one envelope, and like BOLD."""
    rng, atlas, n = np.random.default_rng(seed), desikan_killiany(), 41_000
    waves = signals.shaped_noise(rng, 2, n, 100, signals.peak(20, 2)) * signals.fluctuation(
        rng, n, 100, 0.6
    )
    places = [atlas.voxels[name][0] for name in PAIR]
    dipoles = [
        paradigms.Dipole(at, at - (0, -18, 5), 8e-6 * wave)
        for at, wave in zip(places, waves, strict=True)
    ]
    grid = brain.anatomy(8).grid
    inside = np.isin(atlas.at(grid.coordinates()), [atlas.regions[name] for name in PAIR])
    bold = rng.standard_normal((200, grid.n_voxels)) + rng.standard_normal((200, 1)) * inside
    return make_run(
        scalp.scalp_eeg(rng, dipoles, n, 100, 10), bold, channels=scalp.CHANNELS, grid=grid
    )


def edge(result, measure):
    """The rank of the pair's partial correlation among the long edges."""
    (own,) = (
        t.frame for t in result.tables if t.entities.get("meas") == f"{measure}PartialCorrelation"
    )
    matrix, centres = own.set_index("region"), result.arrays["centres"]
    far = np.triu(np.linalg.norm(centres[:, None] - centres, axis=2) > 80)
    return (matrix.to_numpy()[far] > matrix.loc[PAIR]).sum() + 1


@pytest.mark.parametrize("orthogonalise", [False, True])
def test_a_planted_pair_shows_in_its_band_alone(orthogonalise):
    result = participant.analyse([simulated(0)], context(orthogonalise=orthogonalise))
    pair = tuple(map(result.facts["regions"].index, PAIR))
    r = {
        name: each[pair]
        for name, each in zip(result.facts["measures"], result.arrays["covariances"], strict=True)
    }
    # Leakage shares a partial correlation out among the neighbours; there are 1,100 long edges.
    assert edge(result, "fmri") == 1 and edge(result, "beta") <= 33
    assert (
        r["beta"] > 0.3 and max(abs(r[name]) for name in ("delta", "theta", "alpha", "gamma")) < 0.2
    )


def test_freesurfers_codes_name_the_same_regions():
    regions = from_freesurfer(np.zeros((1, 1, 1)), np.eye(4)).regions
    known = {"cuneus_L": 1005, "insula_L": 1035, "frontalpole_R": 2032, "precentral_R": 2024}
    assert len(regions) == 68 and known.items() <= regions.items()


def test_a_region_that_one_lacks_goes_for_all_and_sessions_are_one_participant():
    made, results = cohort(0, n=9), []
    for row in [*range(9), 0]:
        kept = 23 if row == 3 else 24
        covariances = np.linalg.inv([each[row] for each in made.matrices.values()])[:, :kept, :kept]
        facts = {
            "regions": made.regions[:kept],
            "measures": list(made.matrices),
            "shrinkages": [0.1] * 3,
            "bands": {},
        }
        result = participant.Result(
            arrays={"covariances": covariances, "centres": made.centres}, facts=facts
        )
        results.append(InMemory(str(row), result))
    twice, once = (group.analyse(own, context(resamples=10)) for own in (results, results[:9]))
    assert "Head motion is unknown for sub-0" in twice.warnings[-1]
    assert "some lack them: r23" in twice.warnings[0] and len(frame(twice, "distances")) == 9 * 4
    np.testing.assert_allclose(
        *(frame(each, "metrics")["distance_mean_baseline"] for each in (twice, once))
    )


def test_unequal_numbers_of_volumes_are_no_relation(rng):
    mixing, results = np.eye(20) + 0.2 * rng.standard_normal((20, 20)), []
    for who in range(16):
        n = 150 * (1 + 3 * (who % 2))
        pairs = [
            participant._estimate(each @ mixing, np.zeros((n, 0)))
            for each in rng.standard_normal((2, n, 20))
        ]
        covariances, shrinkages = zip(*pairs, strict=True)
        arrays = {"covariances": np.array(covariances), "centres": np.full((20, 3), np.nan)}
        facts = {
            "regions": list(range(20)),
            "measures": ["fmri", "alpha"],
            "bands": {},
            "shrinkages": shrinkages,
        }
        results.append(InMemory(str(who), participant.Result(arrays=arrays, facts=facts)))
    made = group.analyse(results, context(bound=0.3, resamples=10))
    assert made.findings[0].startswith("No band predicts")


def write_tables(folder, made):
    folder.mkdir()
    for name, matrices in made.matrices.items():
        for who, matrix in zip(made.subjects, matrices, strict=True):
            own = pd.DataFrame(matrix, made.regions, made.regions)
            own = own.iloc[::-1, ::-1] if who == "03" else own
            own.to_csv(folder / f"sub-{who}_meas-{name}_relmat.tsv", sep="\t", index=who == "02")


def test_a_users_own_tables(tmp_path, capsys):
    made = cohort(0, n=12)
    write_tables(tmp_path / "in", replace(made, regions=list(desikan_killiany().regions)[:24]))
    assert app("connectomes", tmp_path / "in", tmp_path / "out", *QUICK) == 0
    metrics = table(tmp_path / "out", "metrics", "scca")
    direct = frame(group.relate(made, context(resamples=10)), "metrics")
    np.testing.assert_allclose(metrics["distance_untrained"], direct["distance_untrained"])
    assert set(metrics.query("p_fwe <= 0.05")["band"]) == {"alpha"}
    (tmp_path / "in/sub-05_meas-beta_relmat.tsv").unlink()
    assert app("connectomes", tmp_path / "in", tmp_path / "out") == 65
    assert "sub-05 has no table for beta" in capsys.readouterr().err
    (tmp_path / "in/sub-05_meas-low-gamma_relmat.tsv").touch()
    assert app("connectomes", tmp_path / "in", tmp_path / "out") == 65
    assert "no participant and measure" in capsys.readouterr().err


def test_own_atlases_and_head_models_through_the_command(dataset, tmp_path):
    dataset.eeg(channels=scalp.CHANNELS), dataset.bold()
    (bold,) = dataset.root.rglob("*preproc_bold.nii.gz")
    image = nib.load(bold)
    labels = nib.Nifti1Image(np.int16(1005 + np.indices(image.shape[:3])[0]), image.affine)
    labels.to_filename(str(bold).replace("preproc_bold", "aparcaseg_dseg"))
    run = ("participant", "--method", "scca", "--nprocs", 1, "--set", "scca.power={alpha: [8, 13]}")
    assert app(dataset.root, tmp_path / "own", *run) == 0
    (path,) = tmp_path.glob(
        "own/sub-01/func/*_seg-DesikanKilliany_meas-alphaPrecision_desc-scca_relmat.tsv"
    )
    assert pd.read_csv(path, sep="\t")["region"][:2].tolist() == ["cuneus_L", "entorhinal_L"]

    forward = template_forward(template_positions(scalp.CHANNELS[::-1]), 20)
    names = dict(zip(forward.ch_names, scalp.CHANNELS[::-1], strict=True))
    mne.rename_channels(forward["info"], names)
    forward["sol"]["row_names"] = list(names.values())
    mne.write_forward_solution(tmp_path / "a-fwd.fif", forward, verbose="error")
    labels.to_filename(tmp_path / "atlas.nii")
    given = f"scca.atlas={tmp_path}/atlas.nii", f"scca.forward={tmp_path}/a-fwd.fif"
    assert app(dataset.root, tmp_path / "given", *run, *given) == 0
    assert len(list(tmp_path.glob("given/sub-01/func/*_seg-custom_*_relmat.tsv"))) == 4

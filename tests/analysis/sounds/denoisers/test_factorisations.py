"""Each factorisation, on mixtures of known sources."""

import numpy as np
import pytest
from scipy import signal

from beatfold.analysis.sounds.denoisers import efica as efica_module
from beatfold.analysis.sounds.denoisers.cpd import cpd
from beatfold.analysis.sounds.denoisers.efica import efica
from beatfold.analysis.sounds.denoisers.separation import cca, pca

MIXING = np.array([[1.0, 0.6, -0.4], [0.5, -1.0, 0.7], [0.3, 0.8, 1.0]])


def interference(unmixing, mixing):
    """The mean power of the other sources in an estimate, over that of its own."""
    power = (unmixing @ mixing) ** 2
    assert sorted(power.argmax(axis=1)) == [0, 1, 2]
    return np.mean(power.sum(axis=1) / power.max(axis=1) - 1)


def standard(sources):
    return (sources - sources.mean(axis=1, keepdims=True)) / sources.std(axis=1, keepdims=True)


def test_pca_finds_orthogonal_sources_in_order_of_strength():
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((3, 5000)) * [[9], [3], [1]]
    turn = np.linalg.qr(MIXING).Q
    separation = pca(turn @ sources)

    assert np.abs(separation.unmixing @ turn).argmax(axis=1).tolist() == [0, 1, 2]
    assert np.std(separation.keep([1, 2], turn @ sources) - turn[:, :2] @ sources[:2]) < 0.1


def test_cca_separates_gaussian_sources_by_their_spectra_where_pca_cannot():
    rng = np.random.default_rng(0)
    sources = standard(
        np.array([signal.lfilter([1], [1, -pole], rng.standard_normal(10_000)) for pole in (0.95, 0.5, 0)])
    )
    separation = cca(MIXING @ sources)

    assert interference(separation.unmixing, MIXING) < 0.002
    assert np.abs(separation.unmixing @ MIXING).argmax(axis=1).tolist() == [0, 1, 2]
    assert np.abs(pca(MIXING @ sources).unmixing @ MIXING).max(axis=1).min() < 0.95


def test_efica_is_several_times_more_exact_than_fastica():
    decomposition = pytest.importorskip("sklearn.decomposition")
    ours, plain = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sources = standard(np.array([rng.uniform(size=3000), rng.laplace(size=3000), rng.uniform(size=3000)]))
        axes = MIXING @ sources
        ours.append(interference(efica(axes).unmixing, MIXING))
        plain.append(
            interference(decomposition.FastICA(random_state=0, tol=1e-7).fit(axes.T).components_, MIXING)
        )
    assert np.mean(ours) < 0.5 * np.mean(plain)


def test_efica_refinement_lowers_the_error_beside_a_gaussian_source(monkeypatch):
    def mean_interference():
        mixtures = (
            np.array([rng.uniform(size=2000), rng.laplace(size=2000), rng.standard_normal(2000)])
            for rng in map(np.random.default_rng, range(8))
        )
        return np.mean([interference(efica(MIXING @ standard(each)).unmixing, MIXING) for each in mixtures])

    refined = mean_interference()
    monkeypatch.setattr(efica_module, "_refine", lambda rows, _errors: rows)
    assert refined < 0.003 and refined < 0.8 * mean_interference()


def test_efica_leaves_a_saddle_point():
    """Mirrored samples make the start, 45 degrees from both sources, a fixed point of FastICA."""
    first, second = np.random.default_rng(0).laplace(size=(2, 500))
    mirrored = [
        (a * x, b * y) for x, y in ((first, second), (second, first)) for a in (1, -1) for b in (1, -1)
    ]
    mixing = np.array([[2.0, 2.0], [1.0, -1.0]])
    gains = np.abs(efica(mixing @ np.hstack(mirrored)).unmixing @ mixing)
    assert (gains.min(axis=1) / gains.max(axis=1)).max() < 0.01


@pytest.mark.parametrize("separate", [pca, cca, efica])
def test_keeping_everything_changes_nothing_even_with_a_dead_or_repeated_axis(separate):
    x, y, z = np.random.default_rng(0).laplace(size=(3, 1000))
    for axes in ([x, y, z], [x, y, 0 * z], [x, x, x], [x]):
        assert np.allclose(separate(np.array(axes)).keep([1, 2, 3], np.array(axes)), axes)


def low_rank_tensor():
    rng = np.random.default_rng(1)
    factors = MIXING[:, :2], rng.standard_normal((80, 2)), rng.standard_normal((30, 2))
    clean = np.einsum("ar,tr,cr->atc", *factors)
    return factors, clean, clean + rng.standard_normal(clean.shape)


def test_cpd_recovers_known_factors_from_noise():
    factors, clean, noisy = low_rank_tensor()
    found = cpd(noisy, 2)

    assert np.std(found.tensor() - clean) < 0.2
    assert (np.abs(np.corrcoef(factors[1].T, found.waveforms.T)[:2, 2:]).max(axis=1) > 0.97).all()


def test_cpd_fits_as_well_as_tensorly():
    tensorly = pytest.importorskip("tensorly")
    _, _, noisy = low_rank_tensor()
    theirs = tensorly.cp_to_tensor(tensorly.decomposition.parafac(noisy, 2, random_state=0))
    assert np.linalg.norm(cpd(noisy, 2).tensor() - noisy) < 1.0005 * np.linalg.norm(theirs - noisy)


def test_cpd_takes_a_rank_above_what_the_data_holds():
    tensor = np.ones((1, 20, 2))
    assert np.allclose(cpd(tensor, 8).tensor(), tensor, atol=1e-4)

"""A lead, a method and an observable of a user's own, from public names alone."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import scipy

import phonoflux as pf

TIMES = np.linspace(0, 12, 25)


class Semicircle(pf.Spectrum):
    """That of a spring chain, whose band ends at 2."""

    bands = np.array([[0.0, 2.0]])

    def self_energy(self, frequencies):
        z = frequencies + 1e-300j
        return (z**2 / 2 - 1 - z * np.sqrt(z - 2) * np.sqrt(z + 2) / 2)[:, None, None]


@dataclass(frozen=True)
class MyLead(pf.Lead):
    site: int
    spring: float
    temperature: float
    band_top = 2.0

    def attach(self, masses, frequency, units):
        return self.spring * np.eye(masses.size)[:, [self.site]], Semicircle()


class Subclass(pf.ChainLead):
    pass


class Isolated(pf.Method):
    """The center alone, which keeps its state."""

    def rho(self, junction, times, tol):
        return pf.solve(junction, [0.0]).rho.repeat(len(times), axis=0)


class ByHand(pf.Method):
    coupled_starts = True

    def rho(self, junction, times, tol):
        result = pf.solve(junction, times, "one-time", tol)
        return result.rho if junction.start == "uncoupled" else result.rho_change, tol / 2


def kinetic_energy(state):
    return state.momentum_squares().sum(axis=-1) / 2 * state.units.energy


def chains(size=3, kind=pf.ChainLead, **options):
    matrix = scipy.sparse.diags_array([-0.9, 2.0, -0.9], offsets=[-1, 0, 1], shape=(size, size))
    ends = ((0, 1.5), (size - 1, 0.5))
    if kind is MyLead:
        leads = [MyLead(site, 0.6, temperature) for site, temperature in ends]
    else:
        leads = [kind({site: 0.6}, temperature=temperature) for site, temperature in ends]
    return pf.Junction(matrix.tocsr() if size > 9 else matrix.toarray(), leads, **options)


def observed(result):
    return np.hstack(
        [
            np.ravel(values)
            for values in (
                result.rho,
                result.energy(),
                result.current(0, 1),
                result.lead_power(1),
                result.local_temperatures(),
                result.commutator(0),
            )
        ]
    )


@pytest.mark.parametrize("method", ["full", "one-time", "multipole", "wb", "wb-2", "analytic"])
def test_a_lead_works_in_every_method(method):
    mine, chain = (pf.solve(chains(kind=k), TIMES, method, 1e-7) for k in (MyLead, pf.ChainLead))
    assert mine.rho == pytest.approx(chain.rho, abs=2e-6)


@pytest.mark.filterwarnings("ignore::phonoflux.ValidityWarning")
@pytest.mark.parametrize("kind", [MyLead, Subclass])
@pytest.mark.parametrize(
    ("start", "method"),
    [("uncoupled", "full"), ("uncoupled", "wb"), ("equilibrium", "auto"), ("steady", "auto")],
)
def test_its_result_opens_with_all_observables(tmp_path, kind, start, method):
    result = pf.solve(chains(kind=kind, start=start, kick={0: 0.3}), TIMES, method)
    result.save(tmp_path / "mine.nc")
    pf.load(tmp_path / "mine.nc").save(tmp_path / "again.nc")
    loaded = pf.load(tmp_path / "again.nc")
    assert observed(loaded) == pytest.approx(observed(result), abs=1e-8)
    assert observed(loaded.change) == pytest.approx(observed(result.change), abs=1e-8)
    for again in (lambda j: pf.solve(j, TIMES), pf.steady_state, lambda j: pf.conductance(j, 1)):
        with pytest.raises(pf.InputError, match=f"cannot hold the code of its {kind.__name__}"):
            again(loaded.junction)


def test_so_does_its_steady_state(tmp_path):
    steady = pf.steady_state(chains(kind=MyLead))
    assert observed(steady) == pytest.approx(observed(pf.steady_state(chains())), abs=1e-8)
    steady.save(tmp_path / "steady.nc")
    assert observed(pf.load(tmp_path / "steady.nc")) == pytest.approx(observed(steady), abs=1e-8)


def test_a_checkpoint_tells_such_leads_and_variants_apart(tmp_path):
    junction, path = chains(kind=MyLead), tmp_path / "run.ckpt"
    pf.solve(junction, TIMES, "full", checkpoint=path)
    later = pf.solve(junction, 2 * TIMES, "full", checkpoint=path)
    assert later.rho == pytest.approx(pf.solve(chains(), 2 * TIMES, "one-time").rho, abs=1e-5)
    for other in ({"spring": 0.61}, {"temperature": 1.4}, {"site": 1}):
        with pytest.raises(pf.InputError, match="belongs to another"):
            pf.solve(junction.with_lead(0, **other), TIMES, "full", checkpoint=path)
    path.unlink()
    pf.solve(chains(), TIMES, pf.Variant("mine", pf.wide_band), checkpoint=path)
    narrow = pf.Variant("mine", lambda lead: pf.wide_band(lead.replace(cutoff=1.9)))
    with pytest.raises(pf.InputError, match="belongs to another"):
        pf.solve(chains(), TIMES, narrow, checkpoint=path)


@pytest.mark.parametrize(
    ("name", "choices"),
    [("wb", {}), ("wb-1", {"source": "effective"}), ("wb-2", {"memory": "local"})],
)
def test_the_approximations_of_the_paper_are_variants(name, choices):
    mine = pf.Variant("mine", pf.wide_band, **choices)
    assert np.array_equal(pf.solve(chains(), TIMES, mine).rho, pf.solve(chains(), TIMES, name).rho)
    planes = (pf.two_time(chains(), [0, 1, 2], method) for method in (mine, name))
    assert np.array_equal(*(plane.correlation for plane in planes))


@pytest.mark.filterwarnings("ignore::phonoflux.ValidityWarning")
def test_wide_band_leads_are_saved_as_such(tmp_path):
    junction = chains().replace(leads=[pf.wide_band(lead) for lead in chains().leads])
    pf.solve(junction, TIMES, "full").save(tmp_path / "wide.nc")
    again = pf.solve(pf.load(tmp_path / "wide.nc").junction, TIMES, "full")
    assert observed(again) == pytest.approx(observed(pf.solve(chains(), TIMES, "wb")), abs=1e-9)


@pytest.mark.parametrize("start", ["uncoupled", "steady"])
def test_a_method_that_gives_only_rho(tmp_path, start):
    junction = chains(start=start, kick={0: 0.3}, masses=[1, 2, 1.5])
    result, exact = pf.solve(junction, TIMES, ByHand()), pf.solve(junction, TIMES, "multipole")
    result.save(tmp_path / "mine.nc")
    result.save(tmp_path / "mine.csv")
    for mine in (result, pf.load(tmp_path / "mine.nc"), pickle.loads(pickle.dumps(result))):
        assert mine.method == "ByHand" and mine.converged
        assert mine.change.current(0, 1) == pytest.approx(exact.change.current(0, 1), abs=1e-5)
        assert mine.local_temperatures() == pytest.approx(exact.local_temperatures(), abs=1e-4)
        with pytest.raises(pf.InputError, match="'ByHand' gives only ρ"):
            mine.lead_power(0)
    assert result.plot().axes and "ByHand" in str(result.summary())


def test_a_method_is_refused_what_it_does_not_claim():
    assert not pf.solve(chains(), TIMES, Isolated()).converged  # it gave no error
    for junction in (chains(start="steady"), chains().with_leads(switch=pf.Ramp(1))):
        with pytest.raises(pf.InputError, match="'Isolated'"):
            pf.solve(junction, TIMES, Isolated())
    with pytest.raises(pf.NoSteadyStateError, match="'Isolated'"):
        pf.steady_state(chains(), Isolated())


def test_they_are_compared_and_drawn():
    mine = ByHand("by hand", label="My method", style=("red", ":"))
    comparison = pf.compare(chains(kind=MyLead), TIMES, ["full", mine, Isolated()])
    assert list(comparison) == ["full", "by hand", "Isolated"]
    assert comparison["by hand"].rho == pytest.approx(comparison["full"].rho, abs=1e-5)
    lines = [line for axes in pf.plot_comparison(comparison).axes for line in axes.lines]
    assert {line.get_color() for line in lines if line.get_label() == "My method"} == {"red"}


@pytest.mark.parametrize("workers", [1, 2])
def test_they_are_swept(tmp_path, workers):
    def swept(kind, method):
        def junction(hot):
            return chains(kind=kind).with_lead(0, temperature=hot)

        options = {"method": method, "times": TIMES, "store": tmp_path, "workers": workers}
        return pf.sweep(junction, {"hot": [1.0, 2.0]}, ["energy"], **options)["energy"].to_numpy()

    exact = swept(pf.ChainLead, "one-time")
    for method in (ByHand(), pf.Variant("mine")):
        assert swept(MyLead, method) == pytest.approx(exact, abs=1e-5)
    # The same name must not find the stored points of another variant.
    wide = swept(MyLead, pf.Variant("mine", pf.wide_band))
    assert wide == pytest.approx(swept(pf.ChainLead, "wb"), abs=1e-5)


def test_format_5_opens_in_every_version():
    loaded = pf.load(Path(__file__).parents[1] / "data/format_5_result.nc")
    again = pf.solve(chains(start="steady", kick={0: 0.3}), loaded.times, tol=1e-9)
    assert observed(loaded) == pytest.approx(observed(again), abs=1e-6)


def test_the_observable_works_on_every_kind_of_result():
    def expected(rho):
        return np.trace(rho.real[..., 3:, 3:], axis1=-2, axis2=-1) / 2

    for start in ("uncoupled", "equilibrium"):
        whole, kept = (
            pf.solve(chains(start=start), TIMES, keep=[group]) for group in ("rho", "temperatures")
        )
        for result in (whole, kept):
            assert kinetic_energy(result.state) == pytest.approx(expected(whole.rho))
            changes = expected(whole.rho) - expected(whole.rho[0])
            assert kinetic_energy(result.change.state) == pytest.approx(changes, abs=1e-9)
            assert kinetic_energy(result.before) == pytest.approx(expected(whole.rho[0]))
    steady = pf.steady_state(chains())
    assert kinetic_energy(steady.state) == pytest.approx(expected(steady.rho))


def test_and_on_sparse_ones(monkeypatch):
    dense = chains(12, start="equilibrium")
    dense = dense.replace(force_constants=dense.force_constants.toarray())
    monkeypatch.setattr("junction.scaling.LARGE", 10)
    sparse = chains(12, start="equilibrium")
    results = pf.solve(sparse, TIMES, "sparse", 1e-6), pf.solve(dense, TIMES)
    steady = pf.steady_state(sparse), pf.steady_state(dense)
    assert steady[0].local and not results[0].holds("rho")
    for local, exact in (results, [result.change for result in results], steady):
        assert kinetic_energy(local.state) == pytest.approx(kinetic_energy(exact.state), abs=1e-5)


def with_spectrum(**members):
    spectrum = type("Changed", (Semicircle,), members)

    @dataclass(frozen=True)
    class Lead(MyLead):
        def attach(self, masses, frequency, units):
            return super().attach(masses, frequency, units)[0], spectrum()

    return chains().replace(leads=[Lead(0, 0.6, 1.5), Lead(2, 0.6, 0.5)])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda values: -values, "would amplify"),
        (np.conj, "would amplify"),
        (lambda values: 1j * values.imag, "Kramers"),
        (lambda values: values + 0.1, "instantaneous"),
        (lambda values: values[:, 0, 0], "shape"),
        (lambda values: np.where(values.real > 0.5, np.nan, values), "not finite"),
    ],
)
def test_what_is_no_self_energy_is_refused(mistake, message):
    with pytest.raises(pf.InputError, match=rf"leads\[0\].*{message}"):
        with_spectrum(self_energy=lambda self, z: mistake(Semicircle.self_energy(self, z)))


def test_other_mistakes_in_a_lead():
    for bands in (np.array([[0, 1.5]]), [[0, 2]], np.array([0, 2]), np.array([[0, np.inf]])):
        with pytest.raises(pf.InputError, match="bands"):
            with_spectrum(bands=bands)
    for temperature in (-1.0, None):
        with pytest.raises(pf.InputError, match="temperature"):
            MyLead(0, 0.6, temperature)
    with pytest.raises(pf.InputError, match="with a unit"):
        chains(kind=MyLead).with_lead(0, temperature="300 K")
    with pytest.raises(pf.InputError, match="unstable"):
        pf.solve(chains(kind=MyLead), TIMES, pf.Variant("strong", lambda a: a.replace(spring=2)))


@pytest.mark.filterwarnings("error::phonoflux.AccuracyWarning")
def test_a_formula_that_loses_digits_at_low_frequency(tmp_path):
    def textbook(self, frequencies):
        x = (frequencies + 1e-300j) ** 2 / 2 - 1
        sign = np.where(frequencies.real < 0, -1, 1)
        x = x.real + 1j * np.abs(x.imag)
        values = x - np.sqrt(x - 1) * np.sqrt(x + 1)
        return (values.real + 1j * sign * values.imag)[:, None, None]

    junction = with_spectrum(self_energy=textbook)
    mine, chain = (pf.solve(j, TIMES, "analytic") for j in (junction, chains()))
    assert mine.rho == pytest.approx(chain.rho, abs=1e-8)
    mine.save(tmp_path / "mine.nc")


def test_a_store_sees_a_closed_form_change(tmp_path):
    def junction(scale):
        return with_spectrum(friction=lambda self: scale * np.eye(1))

    options = {"method": "wb", "times": TIMES, "store": tmp_path, "workers": 1}
    first, second = (
        pf.sweep(junction, {"scale": [scale]}, ["energy"], **options)["energy"].to_numpy()
        for scale in (1.0, 0.5)
    )
    assert second[0] == pytest.approx(pf.solve(junction(0.5), TIMES, "wb").energy())
    assert np.abs(first - second).max() > 1e-3


def test_a_subclass_of_a_density_is_saved(tmp_path):
    class Mine(pf.Drude):
        pass

    bath = pf.Bath({0: 1.0}, Mine(0.1, 1.0, 8.0), temperature=1.0)
    result = pf.solve(pf.Junction([[1.0]], [bath], temperature=2.0), TIMES)
    result.save(tmp_path / "mine.nc")
    loaded = pf.load(tmp_path / "mine.nc")
    assert loaded.local_temperatures() == pytest.approx(result.local_temperatures(), rel=1e-6)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda rho: (rho, -1.0), "error"),
        (lambda rho: (rho, np.zeros(len(rho))), "one number"),
        (lambda rho: rho * np.nan, "not finite"),
        (lambda rho: np.triu(rho), "not Hermitian"),
    ],
)
def test_what_is_no_rho_is_refused(mistake, message):
    class Mistaken(Isolated):
        def rho(self, *arguments):
            return mistake(super().rho(*arguments))

    with pytest.raises(pf.InputError, match=message):
        pf.solve(chains(), TIMES, Mistaken())


def test_rho_alone_does_not_serve_anharmonic_terms_after_a_coupled_start():
    class Bold(Isolated):
        anharmonic = coupled_starts = True

        def rho(self, junction, times, tol):
            return np.zeros((len(times), 4, 4))

    with pytest.raises(pf.InputError, match="gives only ρ"):
        pf.solve(pf.spring_chain(phi4=0.3).replace(start="equilibrium"), TIMES, Bold())

"""Files by other people, which are not part of the project: DFTB+, phonopy and Euphonic."""

import lzma
import os
from pathlib import Path

import numpy as np
import phonopy
import pytest

import phonoflux as pf
from tests.oracles import ROOT

FOLDER = Path(os.environ.get("PHONOFLUX_PUBLIC_DATA", ROOT.parent / "shared" / "data")).resolve()
pytestmark = [
    pytest.mark.skipif(not FOLDER.is_dir(), reason="no public data; set PHONOFLUX_PUBLIC_DATA"),
    pytest.mark.filterwarnings("ignore::junction.errors.ValidityWarning"),
]


@pytest.fixture
def carbon_chain(tmp_path):
    folder = FOLDER / "dftbplus_carbon_chain"
    (tmp_path / "chain.toml").write_text(
        f"""
        [atoms]
        structure = '{folder / "c24.gen"}'
        hessian = '{folder / "hessian.out"}'
        hessian_units = "hartree/bohr^2"
        masses = 12.01
        center = "0-7"
        symmetrise = false
        [[leads]]
        name = "Source"
        first_layer = "8-11"
        second_layer = "12-15"
        temperature = "100 K"
        [[leads]]
        name = "Drain"
        first_layer = "16-19"
        second_layer = "20-23"
        temperature = "200 K"
        """
    )
    return pf.read_case(tmp_path / "chain.toml").junction


def test_dftbplus_transmission(carbon_chain):
    words = (FOLDER / "dftbplus_carbon_chain" / "_autotest.tag").read_text().split()
    # DFTB+ converts its energies with an older value of the hartree.
    energies = (1e-3 + 5 * np.arange(81)) * 27.211386246 / 27.2113845
    found = pf.transmission(carbon_chain, energies, unit="meV", broadening=1e-3)
    assert found == pytest.approx(np.array(words[2:83], float), abs=1e-5)


def test_its_unstable_leads_stop_a_transient(carbon_chain):
    with pytest.raises(pf.InputError, match=r"lead 0 \(Source\).*88\.2\di cm⁻¹.*lead 1 \(Drain\)"):
        pf.solve(carbon_chain, [10], "auto")


NACL = "phonopy_nacl/phonopy_nofc_noborn.yaml"


@pytest.mark.parametrize(
    ("source", "files"),
    [
        ("phonopy_si/phonopy_params_Si.yaml", {}),
        ("phonopy_si/phonopy_params_NaCl-QE.yaml.xz", {}),
        (None, {"unitcell": "phonopy_si/POSCAR-unitcell", "force_sets": "phonopy_si/FORCE_SETS"}),
        (NACL, {"force_constants": "phonopy_nacl/FORCE_CONSTANTS_nacl"}),
        (NACL, {"force_constants": "phonopy_nacl/force_constants.hdf5"}),
        (NACL, {"force_constants": "phonopy_nacl/full_force_constants.hdf5"}),
    ],
)
@pytest.mark.parametrize("axis", [0, 2])
def test_phonopy_dispersion(source, files, axis, tmp_path):
    files = {key: FOLDER / name for key, name in files.items()}
    arguments = {f"{key}_filename": path for key, path in files.items()}
    if source is None:
        crystal = pf.Crystal.from_phonopy(supercell=[2, 2, 2], **files)
        arguments["supercell_matrix"] = [2, 2, 2]
    else:
        crystal = pf.Crystal.from_phonopy(FOLDER / source, **files)
        with (lzma.open if source.endswith("xz") else open)(FOLDER / source, "rt") as stream:
            (tmp_path / "p.yaml").write_text(stream.read().replace("Angstrom", "angstrom"))
        arguments["phonopy_yaml"] = tmp_path / "p.yaml"
    phonon = phonopy.load(primitive_matrix="P", is_nac=False, **arguments)
    lead, thickness = crystal.junction(300, 200, axis).leads[1], crystal.layer_thickness(axis)
    for phase in (0.3, 1.7, np.pi):
        along = (phase / (2 * np.pi) + np.arange(thickness)) / thickness
        phonon.run_qpoints(np.outer(along, np.eye(3)[axis]))
        expected = np.sort(phonon.qpoints.frequencies.ravel())
        assert lead.dispersion([phase], "THz")[0] == pytest.approx(expected, rel=1e-5)

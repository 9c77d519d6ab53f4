import pytest
import sionna.phy

from sionna_rsscma._support import versions


@pytest.mark.parametrize("found", ["0.19.2", "2.0.1"])
def test_a_wrong_sionna_says_which_to_install(found, monkeypatch):
    monkeypatch.setattr(sionna, "__version__", found)
    with pytest.raises(ImportError, match=rf'found Sionna {found}.*pip install "sionna>=1.2,<2"'):
        versions.require_sionna_1()

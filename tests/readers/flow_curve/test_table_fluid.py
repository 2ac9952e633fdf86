import numpy as np
import pytest

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.table import Table
from hmmflow.case.input_file import InputFile
from hmmflow.errors import InputError
from tests.readers.flow_curve.files import HEADER, RATES, rows
from tests.readers.flow_curve.test_experiments import SPEEDS
from tests.readers.flow_curve.test_falling import THROWN_OUT, sweep
from tests.readers.flow_curve.test_layouts import HYSTERESIS, SI_LAYOUTS


def table(text, **keys):
    content = text if isinstance(text, bytes) else text.encode()
    table = Table(file=InputFile("curve.csv", content), **keys)
    table.read(ClosureSettings(), is_stored=False)
    return table


def test_a_rheometer_export_gives_the_law_of_the_clean_file():
    export, clean = (table(SI_LAYOUTS[key]) for key in ("utf-16, tabs, decimal commas", "clean"))
    laws = [each.law(ClosureSettings()) for each in (export, clean)]
    np.testing.assert_array_equal(laws[0].viscosity(RATES), laws[1].viscosity(RATES))
    assert export.is_si


def test_a_noisy_yield_stress_plateau_gives_a_rising_law_through_the_data():
    rates = np.geomspace(1e-3, 100, 31)
    stresses = 20 + 2 * rates**0.6
    noisy = stresses * np.random.default_rng(1).lognormal(0, 0.01, rates.size)
    law = table(HEADER + rows(points=zip(rates, noisy, strict=True))).law(ClosureSettings())
    np.testing.assert_allclose(law.shear_stress(rates), stresses, rtol=0.03)
    assert (law.tangent(np.geomspace(1e-6, 1e3, 500)) > 0).all()


def test_an_ambiguous_file_is_refused_with_the_case_and_its_key_settles_it():
    with pytest.raises(InputError, match=r"curve.csv: fluid.sweep"):
        table(HYSTERESIS)
    assert "1 of its 2 sweeps" in " ".join(table(HYSTERESIS, sweep=[2]).describe())


def test_a_file_in_si_without_a_density_says_so():
    assert "fluid.density" in table(HEADER + rows()).describe()[-1]
    assert "fluid.density" not in table(HEADER + rows(), density=1000).describe()[-1]


def test_the_law_ends_where_the_sample_is_thrown_out_and_says_so():
    fluid = table(HEADER + sweep(THROWN_OUT))
    law = fluid.law(ClosureSettings())
    np.testing.assert_allclose(law.viscosity([10, 30]), [0.7526, 0.3934], rtol=1e-3)
    assert law.valid_rate == 56.234
    [caution] = fluid.cautions()
    assert caution.startswith("curve.csv: The stress falls") and "lines 18-22" in caution
    assert table(HEADER + rows()).cautions() == []


def test_a_spindles_factor_gives_the_law():
    fluid = table(SPEEDS["names above a blank line"], rate_per_rpm=1.29)
    law = fluid.law(ClosureSettings())
    np.testing.assert_allclose(law.viscosity([10, 30]), [0.7526, 0.3934], rtol=1e-3)

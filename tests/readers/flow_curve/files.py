"""One flow curve, and ways to write and read it."""

import io
import zipfile

import numpy as np

from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.read import read_flow_curve

RATES = [0.1, 0.5, 2.0, 10.0, 125.0, 1000.0, 2500.0]
STRESSES = [1.2, 5.5, 18.0, 52.5, 250.0, 1125.0, 2100.0]
UP = list(zip(RATES, STRESSES, strict=True))
DOWN = UP[::-1]
HEADER = "Shear rate (1/s),Shear stress (Pa)\n"
LINK = (
    '<Relationship Id="{0}" Target="{0}" '
    'Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{1}"/>'
)


def rows(form="{r},{s}", points=UP, comma=False, scale=1):
    """r, s and v are rate, stress and viscosity; ms and mv are in milli-units; n counts rows."""
    lines = [
        form.format(n=n, r=r, s=s * scale, v=s * scale / r, ms=1000 * s, mv=1000 * s / r)
        for n, (r, s) in enumerate(points, 1)
    ]
    text = "\n".join(lines) + "\n"
    return text.replace(".", ",") if comma else text


def viscosity(rate):
    """A Carreau fluid: 0.7526 Pa s at 10/s and 0.3934 Pa s at 30/s."""
    return 2 * (1 + (np.asarray(rate) / 2) ** 2) ** -0.3


def carreau(form, rates=None, scale=1):
    """As `rows`, for that fluid. t is a time, rpm a speed at 1.29/s for each 1/min."""
    rates = np.geomspace(0.1, 100, 13) if rates is None else np.asarray(rates, float)
    v = scale * viscosity(rates)
    n = np.arange(1, len(rates) + 1)
    return columns(form, r=rates, v=v, s=v * rates, mv=1000 * v, t=7.5 * n, rpm=rates / 1.29)


def maxwell(form, w=None, strain=0.01):
    """One mode with G = 10 Pa and λ = 1 s, in a solvent of 0.1 Pa s. r and s are amplitudes."""
    w = np.geomspace(0.1, 100, 13) if w is None else w
    g = 10j * w / (1 + 1j * w) + 0.1j * w
    moduli = {"g1": g.real, "g2": g.imag, "g": abs(g), "v": abs(g) / w, "mv": 1000 * abs(g) / w}
    return columns(
        form, w=w, f=w / (2 * np.pi), a=strain, r=strain * w, s=strain * abs(g), **moduli
    )


def columns(form, **values):
    """Rows of five digits, as a rheometer writes them. n counts from 1 and i from 0."""
    table = zip(*np.broadcast_arrays(*values.values()), strict=True)
    cells = [{name: f"{x:.5g}" for name, x in zip(values, row, strict=True)} for row in table]
    return "".join(form.format(n=i + 1, i=i, **row) + "\n" for i, row in enumerate(cells))


def assert_carreau(curve, count=13):
    np.testing.assert_allclose(curve.stresses / curve.rates, viscosity(curve.rates), rtol=2e-4)
    assert len(curve.rates) == count


def read(text, **choices):
    content = text if isinstance(text, bytes) else text.encode()
    return read_flow_curve(content, "curve.csv", Choices(**choices))


def assert_clean(curve, scale=1):
    np.testing.assert_allclose(curve.rates, RATES, rtol=1e-12)
    np.testing.assert_allclose(curve.stresses, scale * np.array(STRESSES), rtol=1e-12)


def workbook(**sheets):
    """An .xlsx file with shared strings, whose tables start in column B."""
    strings, parts = [], {}
    for name, text in sheets.items():
        xml = ""
        for number, line in enumerate(text.splitlines(), 1):
            xml += f'<row r="{number}">'
            for letter, cell in zip("BCD", line.split(","), strict=False):
                kind, value = ("n", cell) if cell[0].isdigit() else ("s", len(strings))
                strings.append(cell)
                xml += f'<c r="{letter}{number}" t="{kind}"><v>{value}</v></c>'
            xml += "</row>"
        parts[f"{name}.xml"] = f'<worksheet xmlns="m"><sheetData>{xml}</sheetData></worksheet>'
    parts["sharedStrings.xml"] = f"<sst>{''.join(f'<si><t>{s}</t></si>' for s in strings)}</sst>"
    links = "".join(LINK.format(part, "worksheet") for part in parts)
    names = "".join(f'<sheet name="{name}" r:id="{name}.xml"/>' for name in sheets)
    parts["_rels/workbook.xml.rels"] = f"<Relationships>{links}</Relationships>"
    parts["workbook.xml"] = f'<workbook xmlns:r="r"><sheets>{names}</sheets></workbook>'
    root = LINK.format("xl/workbook.xml", "officeDocument")
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        for name, xml in parts.items():
            archive.writestr(f"xl/{name}", xml)
    return buffer.getvalue()

"""Draw the tutorial's pictures again, from the cases on its page: `make pictures`."""

from __future__ import annotations

import argparse
import base64
import io
import re
import tempfile
import tomllib
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import hmmflow

FOLDER = Path(__file__).parent
PALETTE_SIZE = 256
"""A palette keeps the files small."""


def tutorial_case(name: str) -> dict:
    page = (FOLDER / "tutorial" / "index.md").read_text("utf-8")
    block = page.partition(f'```toml title="{name}.toml"\n')[2].partition("```")[0]
    return {"name": name, **tomllib.loads(block)}


def rendered(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
    return buffer.getvalue()


def fields_in_report(result: hmmflow.Result, folder: Path) -> bytes:
    page = result.report(folder / "report.html").read_text("utf-8")
    (encoded,) = re.findall(r'base64,([^"]+)" alt="The fields', page)
    return base64.b64decode(encoded)


def draw(store: Path, folder: Path) -> None:
    melt = tutorial_case("melt")
    start_up = {"study": {"rates": [0.125], "plots": [{"show": "relaxation"}]}}
    pictures = {
        "stress": rendered(hmmflow.study(melt | start_up, store=store).plot()),
        "melt": rendered(hmmflow.run(melt, store=store).plot()),
        "contraction": fields_in_report(
            hmmflow.run(tutorial_case("contraction"), store=store), folder
        ),
    }
    for name, content in pictures.items():
        image = Image.open(io.BytesIO(content)).convert("RGB")
        small = image.quantize(PALETTE_SIZE, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        small.save(FOLDER / "images" / "tutorial" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", type=Path, help="reuse the samples of this store")
    with tempfile.TemporaryDirectory() as temporary:
        draw(parser.parse_args().store or Path(temporary, "melt.zarr"), Path(temporary))

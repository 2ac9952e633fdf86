"""Small runs, and ways to read what is written about them."""

import csv
import html
import re

from typer.testing import CliRunner

from hmmflow.cli import app

HOSTILE_NAME = '<b>&"x'


def newtonian_couette(**flow):
    return {
        "fluid": {"model": "newtonian", "viscosity": 2.0},
        "flow": {"kind": "couette", "cells": [1, 2], "degree": 1, **flow},
    }


def cli(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def csv_rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def sections(path):
    """The text of each section of a report, by its id."""
    found = re.findall(r'<section id="(.*?)">(.*?)</section>', path.read_text("utf-8"), re.DOTALL)
    return {
        name: html.unescape(" ".join(re.sub("<.*?>", " ", body).split())) for name, body in found
    }

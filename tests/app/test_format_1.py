"""Files written in format 1 must open in every later version. Never write these files again."""

import json
import shutil
from pathlib import Path

import pytest

import flowcert

FILES = Path(__file__).parent / "format-1"


def test_an_instance_and_its_result_still_certify():
    result = flowcert.certify(FILES / "instance.json", FILES / "result.json", kind="plans", count=2)
    assert (result.verdict, result.claim_holds) == ("optimal", True)
    assert result.digest == json.loads((FILES / "result.json").read_text())["digest"]


def test_a_checkpoint_still_resumes(tmp_path):
    options = {"budget": 200, "checkpoint": shutil.copy(FILES / "proof.ckpt", tmp_path)}
    as_saved = flowcert.solve("bridge-assignment", gap=1, **options)
    assert as_saved.details["nodes"] > 0
    assert 0 < as_saved.relative_gap <= 0.1
    finished = flowcert.solve("bridge-assignment", **options)
    assert finished.status == "optimal"
    assert finished.reliability == pytest.approx(0.955292447553, abs=1e-11)

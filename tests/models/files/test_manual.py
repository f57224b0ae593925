"""The examples in the manual's page on files can be read."""

import re
from pathlib import Path

from flowcert.models.files.claims import read_claims
from flowcert.models.files.instance import read_catalog, read_instance

PAGE = Path(__file__).parents[3] / "docs" / "files.md"


def test_the_examples(write):
    blocks = re.findall(r"```(?:json|csv)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    instance, wide, long, *claims = (write(text, str(i)) for i, text in enumerate(blocks))
    assert len(read_instance(instance).components) == 4
    assert read_catalog(wide) == read_catalog(long)
    figures = [str(c.reliability) for path in claims for c in read_claims(path, ["e1", "e2", "e3"])]
    assert figures == ["0.9900", "0.9900", "0.9871", "None", "0.9871", "0.98"]

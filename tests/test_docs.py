import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["README.md", "docs/library.md", "docs/large-data.md"])
def test_the_example_runs_and_restores(page):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    names = {}
    for example in examples[::-1]:  # The first of the page is the one that is scored.
        exec(example, names)
    nd, sample = names["nd"], names["sample"]
    assert nd.metrics.isnr(names["result"].image, sample.truth, sample.image) > 3

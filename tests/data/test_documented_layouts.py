import re
from pathlib import Path


def test_every_layout_in_the_docs_holds_the_same_first_experiment(read_text):
    page = (Path(__file__).parents[2] / "docs" / "data.md").read_text(encoding="utf-8")
    examples = re.findall(r"```csv\n(.*?)```", page, re.DOTALL)
    assert len(examples) == 4
    for example in examples:
        first = read_text(example).experiments[0]
        assert (first.times.tolist(), first.values[:, 0].tolist()) == ([0, 10, 20], [1.2, 1.9, 2.4])

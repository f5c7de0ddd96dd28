import doctest

from helpers import ROOT


def test_the_examples_of_the_manual_page_run():
    text = (ROOT / "docs" / "pde.md").read_text(encoding="utf-8").replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, "pde.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted > 20 and failed == 0

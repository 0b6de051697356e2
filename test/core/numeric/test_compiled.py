from support import python


def test_the_cache_follows_a_constant_two_imports_away(tmp_path):
    package = tmp_path / "kernels"
    package.mkdir()
    (package / "__init__.py").touch()
    marks = "from panotrack_ros.core.numeric.compiled import helper, kernel\n"
    (package / "middle.py").write_text(marks + "from .far import STEP\n@helper\ndef step(): return STEP\n")
    (package / "top.py").write_text(marks + "from .middle import step\n@kernel\ndef run(): return step()\n")
    code = (
        f"import sys; sys.path.append('{tmp_path}'); sys.dont_write_bytecode = True; from kernels.top import run;"
        "print(run(), len(run.stats.cache_hits))"
    )
    printed = []
    for value in (1, 1, 2):
        (package / "far.py").write_text(f"STEP = {value}\n")
        printed.append(python(code).split())
    assert printed == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_a_cache_that_names_a_class_which_has_moved_is_replaced(tmp_path):
    pair = "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int\n"
    (tmp_path / "top.py").write_text(
        "from panotrack_ros.core.numeric.compiled import kernel\n@kernel\ndef run(p): return p.a\n"
    )
    for name in ("before", "after"):
        (tmp_path / f"{name}.py").write_text(pair)
        code = f"import sys; sys.path.append('{tmp_path}'); import top, {name}; print(top.run({name}.Pair(7, 8)))"
        assert python(code) == "7\n"
        (tmp_path / f"{name}.py").unlink()

from support import python


def test_the_cache_follows_a_constant_two_imports_away(tmp_path):
    package = tmp_path / "kernels"
    package.mkdir()
    (package / "__init__.py").touch()
    marks = "from panotrack_ros.core.compiled import helper, kernel\n"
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

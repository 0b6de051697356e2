"""Holds the manual to the code."""

import re

import pytest
from declarations import generated
from support import ROOT

from panotrack_ros.core.settings import Settings
from panotrack_ros.io.parameters import NodeSettings, split_parameters
from panotrack_ros.io.settings_file import read_parameters

REFERENCE = (ROOT / "docs" / "reference.md").read_text()


def test_the_parameter_tables_and_file_are_current():
    for path, content in generated().items():
        assert path.read_text() == content, "run: tools/run python tools/declarations.py"
    assert REFERENCE.count("| name | default |") == 3


def test_the_parameter_file_gives_the_defaults(rig):
    path = ROOT / "config" / "panotrack.yaml"
    assert split_parameters(read_parameters(path)) == (Settings(), NodeSettings())
    rig.tracker(["--params-file", str(path)])
    assert "WARN" not in rig.log


def test_the_running_node_has_the_listed_topics_services_and_diagnostics(rig, recording):
    rig.tracker()
    rig.start("player", recording=recording)
    rig.until(lambda: rig.status["state"] == "tracking")
    found = rig.node.get_publisher_names_and_types_by_node("panotrack", f"/{rig.name}")
    published = {(name.replace(f"/{rig.name}/panotrack", "~"), kind.replace("/msg", "")) for name, (kind,) in found}
    listed = set(re.findall(r"^\| `([~/][\w/]+)` \| `(\w+/\w+)` \|", REFERENCE, re.MULTILINE))
    assert listed == {entry for entry in published if entry[0] not in ("/rosout", "/parameter_events")}
    services = rig.node.get_service_names_and_types_by_node("panotrack", f"/{rig.name}")
    triggers = [name.rpartition("/")[2] for name, kinds in services if kinds == ["std_srvs/srv/Trigger"]]
    assert sorted(triggers) == re.findall(r"^\| `~/(\w+)` \| [A-Z]", REFERENCE, re.MULTILINE)
    keys = REFERENCE.partition("| key |")[2].partition("\n\n")[0]
    listed = {name for line in keys.splitlines()[2:] for name in re.findall(r"`(\w+)`", line.split("|")[1])}
    assert listed == set(rig.status) - {"message", "level"}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]

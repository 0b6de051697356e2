"""Holds the manual to the code."""

import re
from dataclasses import fields

import pytest
from support import ROOT

from panotrack_ros.core.settings import Settings
from panotrack_ros.io.parameters import NodeSettings, PlayerSettings

REFERENCE = (ROOT / "docs" / "reference.md").read_text()


def table(group):
    lines = ["| name | default | range | live | meaning |", "|---|---|---|---|---|"]
    for declared in fields(group):
        about, default = declared.metadata, declared.default
        shown = f"`{str(default).lower()}`" if default != "" else ""
        allowed = "{:g} to {:g}".format(*about["within"]) if about["within"] else ", ".join(about["among"])
        lines.append(f"| `{declared.name}` | {shown} | {allowed} | {'yes' * about['live']} | {about['help']} |")
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("group", [Settings, NodeSettings, PlayerSettings])
def test_the_parameter_tables(group):
    assert f"\n\n{table(group)}\n" in REFERENCE, f"docs/reference.md should hold\n{table(group)}"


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

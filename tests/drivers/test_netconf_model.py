"""NETCONF's templates and data model, without a device."""

from types import SimpleNamespace

import pytest
from lxml import etree
from pydantic import ValidationError

from mmcfs_daemon import InputError
from mmcfs_daemon.drivers import DriverError
from mmcfs_daemon.drivers.netconf.driver import NetconfOptions
from mmcfs_daemon.drivers.netconf.model import TemplateModel, oper_statuses
from mmcfs_daemon.drivers.netconf.templates import BASE, Template


@pytest.mark.parametrize("top", ["interfaces", "interfaces-state"])
def test_the_operational_status_is_found_in_either_revision_of_the_model(top):
    entries = "".join(
        f"<interface><name>{name}</name><oper-status>{name}</oper-status></interface>"
        for name in ("up", "dormant")
    )
    data = etree.fromstring(
        f'<data><{top} xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">{entries}</{top}></data>'
    )
    device = SimpleNamespace(state=lambda subtree: data if subtree.startswith(f"<{top} ") else None)
    assert oper_statuses(device) == {"up": "up", "dormant": "dormant"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<a>", "not valid XML"),
        ("<a><name>{interface}</name></a>", "mark each leaf to set"),
        (
            f'<a xmlns:nc="{BASE}"><name>{{interfce}}</name><b nc:operation="replace"/></a>',
            'did you mean "interface"',
        ),
        (f'<a xmlns:nc="{BASE}"><b nc:operation="replace">1</b></a>', "must name"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "no DOCTYPE"),
    ],
)
def test_a_bad_template_says_why(text, message):
    with pytest.raises(InputError, match=message):
        Template(text)


def test_one_edit_has_each_container_once_and_keeps_the_prefix_of_an_identity():
    template = Template(
        f'<igp xmlns="urn:a" xmlns:nc="{BASE}"><instance><type xmlns:t="urn:b">t:ospf</type><port>'
        '<name>{interface}</name><metric nc:operation="replace">9</metric></port></instance></igp>'
    )
    changes = {"x": (["9"], ["1"]), "y": (["9"], [None]), "z": ([None], [None])}
    edit = etree.fromstring(template.edit(({"interface": name}, *both) for name, both in changes.items()))
    ((instance,),) = edit
    kind, *ports, without_a_metric = instance
    assert [leaf.text for leaf in without_a_metric] == ["z"]
    assert (kind.text, kind.nsmap["t"]) == ("t:ospf", "urn:b")
    assert [(name.text, metric.text, *metric.attrib.values()) for name, metric in ports] == [
        ("x", "1", "replace"),
        ("y", None, "delete"),
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"igp": "isis"}, "igp has an effect only with model: openconfig"),
        ({"devices": {"r1": {"profile": "eos"}}}, "profile of r1 has an effect only with model: openconfig"),
        (
            {"model": "openconfig", "drain_template": "a"},
            "drain_template has an effect only with model: templ",
        ),
    ],
)
def test_a_key_of_the_other_model_is_refused(keys, message):
    login = {"user": "u", "known_hosts": "k", "key_file": "f"}
    with pytest.raises(ValidationError, match=message):
        NetconfOptions.model_validate(login | keys)
    mixed = {"igp": "isis", "drain_template": "a", "devices": {"r1": {"model": "openconfig"}}}
    assert NetconfOptions.model_validate(login | mixed).model == "templates"


@pytest.mark.parametrize(
    ("asleep", "awake"), [("", None), ("disable", "enable"), ("true", "false"), ("2", DriverError)]
)
def test_a_shut_without_a_record_is_undone_by_its_opposite_or_not_at_all(asleep, awake):
    text = (
        f'<port xmlns:nc="{BASE}"><name>{{interface}}</name><off nc:operation="replace">{asleep}</off></port>'
    )
    device = SimpleNamespace(config=lambda _: etree.fromstring(f"<data>{text.format(interface='e')}</data>"))
    reading = TemplateModel("r1", {"enabled": Template(text)}, {}, False).read(device, ["e"])["e"]
    if awake is DriverError:
        with pytest.raises(DriverError, match='"2" replaced'):
            reading.settings_for(10)
    else:
        assert reading.settings_for(10) == {"enabled": [awake]}

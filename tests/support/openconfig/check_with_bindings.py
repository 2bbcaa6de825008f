"""Reads XML from standard input, and prints each way in which its children are not OpenConfig.

It runs where ocbindings is installed, which is generated from the published models.
"""

import sys

import ocbindings
from lxml import etree
from pyangbind.lib.yangtypes import safe_name

MODULES = {
    "components": ocbindings.openconfig_platform,
    "interfaces": ocbindings.openconfig_interfaces,
    "lacp": ocbindings.openconfig_lacp,
    "lldp": ocbindings.openconfig_lldp,
    "network-instances": ocbindings.openconfig_network_instance,
}


def value_of(leaf):
    prefix, _, name = leaf.text.partition(":")
    return name if prefix in leaf.nsmap else leaf.text


def faults(element, parent):
    tag = etree.QName(element)
    name = safe_name(tag.localname)
    if name not in parent._pyangbind_elements:
        yield f"{tag.localname} is unknown"
        return
    node = getattr(parent, name)
    if node._namespace != tag.namespace:
        yield f"{tag.localname} belongs to {node._namespace}"
    children = list(element)
    if keys := getattr(node, "_yang_keys", "") and node._yang_keys.split():
        if [etree.QName(child).localname for child in children[: len(keys)]] != keys:
            yield f"{tag.localname} must begin with {keys}"
        node, children = node._contained_class(), children[len(keys) :]
    if not len(element) and element.text:
        try:
            getattr(parent, f"_set_{name}")(value_of(element))
        except ValueError:
            yield f"{element.text} is no value of {tag.localname}"
    for child in children:
        yield from faults(child, node)


for top in etree.fromstring(sys.stdin.read()):
    for fault in faults(top, MODULES[etree.QName(top).localname]()):
        print(fault)

<!-- For example-router.yang. Leaves with nc:operation are set, read back and restored; the others are keys. -->
<igp xmlns="urn:example:router" xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0">
  <instance>
    <type xmlns:router="urn:example:router">router:ospf</type>
    <interface>
      <name>{interface}</name>
      <metric nc:operation="replace">65535</metric>
    </interface>
  </instance>
</igp>

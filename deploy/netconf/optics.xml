<!-- For example-router.yang. {optic} is the interface's name, unless the device's optics key maps it. -->
<optics xmlns="urn:example:router" xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0">
  <optic>
    <name>{optic}</name>
    <powered-off nc:operation="replace"/>
  </optic>
</optics>

"""Writing the topology from what the routers or NetBox say. Nothing here changes a device or an inventory.

``routers`` and ``netbox`` each give ``Findings``. ``merge`` works those into the rows of the file as it is,
and ``topology_file`` writes only the values that changed. What nobody has said stays empty, and is reported.
"""

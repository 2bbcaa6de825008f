"""What a port is in OpenConfig, for the gNMI driver and the NETCONF driver alike.

A transport fetches the subtrees that ``schema`` names into a ``tree``, and sends the leaves that ``model``
wants written. Everything in between is here, and knows nothing of connections.
"""

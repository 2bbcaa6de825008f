"""FRR routers, through vtysh."""

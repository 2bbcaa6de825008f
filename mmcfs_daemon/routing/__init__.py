"""How traffic crosses a network: best multi-commodity flow and ECMP."""

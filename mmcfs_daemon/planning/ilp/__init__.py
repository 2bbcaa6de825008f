"""The paper's integer program: solved exactly, rounded, or exported."""

"""The paper's nine figures and its runtime table."""

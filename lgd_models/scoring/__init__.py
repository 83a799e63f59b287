"""Policy, collateral, the waterfall, floors and risk weights."""

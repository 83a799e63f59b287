"""The regulation as cited data: floors, haircuts and risk weights."""

"""The most that a feed may bring. Each limit is far above a real extract, and is checked before the work."""

FIELD_BYTES = 65_536
# PostgreSQL indexes at most 2,704 bytes, and both databases must give the same answers.
IDENTIFIER_BYTES = 2_000
COLUMNS = 2_000
ROW_BYTES = 2**20
FILES = 10_000
TITLE_ROWS = 100
# For a locked table, or a file server that says nothing.
WAIT_SECONDS = 60

UNPACKED_BYTES = 64 * 2**30
# Text extracts pack to a tenth or so. Past the allowance, a far higher ratio stops the unpacking early.
UNPACKED_RATIO = 200
UNPACKED_ALLOWANCE = 128 * 2**20

# A sheet is read whole, into memory.
WORKBOOK_BYTES = 2**30
WORKBOOK_CELLS = 30_000_000
# So is a JSON file that is one object around its records.
JSON_OBJECT_BYTES = 256 * 2**20


def unpacked_limit(packed: int) -> int:
    return min(max(UNPACKED_RATIO * packed, UNPACKED_ALLOWANCE), UNPACKED_BYTES)

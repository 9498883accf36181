"""How much is read at a time, and how much is refused."""

MB = 1 << 20

MAX_LINE_BYTES = MB
# Real traces shrink 4 to 15 times. A limit on the ratio trips early, however large the file.
MAX_EXPANSION = 200
ODD_EXPANSION = 20
FREE_EXPANSION_BYTES = 64 * MB
MAX_REJECTS_KEPT = 1000
MAX_BAD_SHARE = 0.1
MAX_LINES_ABOVE_HEADER = 100
# A layout is detected within this much.
HEAD_BYTES = MB // 4

# Read at a time, parsed at a time, given to one worker, and handed to the sink.
READ_BYTES = MB
BATCH_BYTES = 4 * MB
BATCH_ROWS = 200_000
PIECE_BYTES = 32 * MB
BLOCK_ROWS = 800_000

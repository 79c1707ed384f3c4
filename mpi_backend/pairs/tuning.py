"""The tuning constants that assignment and transport share. None of them affects correctness.

Work is counted in entries: the time that a scan takes for one pair of a dense row, under 1 ns.
"""

# Shortlists, in slots. A wider list spares scans but slows every bid.
MIN_WIDTH, MAX_WIDTH = 16, 96
# For lists that a tree fills, whose search takes longer the more it must find.
MAX_TREE_WIDTH = 48
# Entries of a row for each slot, which keeps the time for bids near that for scans.
ENTRIES_PER_SLOT = 64
# The same on shards. Every rank holds the lists, so they must stay well short of the rows.
MIN_ENTRIES_PER_SHARED_SLOT = 6

# Scans. Runs of a row in one cell: more make the first pass quicker and the second slower.
RUNS_PER_CELL = 16
# Runs by which prefetching leads a scan, to cover the latency of memory.
RUNS_AHEAD = 8
# Entries. A shorter row is scanned in less time than a message between workers takes.
SHORT_ROW = 1024
# Entries. What a scan costs however short the row.
SCAN_OVERHEAD = 256
# Pairs. A matrix up to this size fits the cache, and is converted once instead of at each scan.
MAX_COPIED_PAIRS = 2**18
# Pairs that NumPy takes at a time, so that its temporaries stay in the cache.
BLOCK_PAIRS = 2**17

# A user's cost function. Pairs up to which its costs are stored, in 32 MB, to be computed once.
MAX_STORED_FUNCTION_PAIRS = 2**22
# Entries. NumPy takes about this long for a pair.
ENTRIES_PER_FUNCTION_PAIR = 16
# Single pairs are the diagonal of a block this wide, whose waste matches the overhead of a call.
PAIRS_PER_CALL = 48

# The k-d tree. Points in a leaf: a few distances cost less than another step down.
LEAF_SIZE = 16
# Dimensions. Beyond this a tree prunes too little to beat a scan.
MAX_TREE_DIMENSIONS = 6
# Entries. A search takes about as long as a scan of a dense row this long.
TREE_SEARCH_SIZE = 10_000
# Rows to scan, and columns, that repay fitting slopes to the prices. Workers share the scans of
# rows this long, so their lists agree even if their processors round the fit differently.
MIN_POINTS_FOR_SLOPES = SHORT_ROW
# Squared diameters. Where prices rise by less across a leaf, slopes mostly fit their roughness.
STEEP = 4.0
# The share of a leaf's spread that is added on each axis, as its points may lie on a line.
RIDGE = 1e-6
# Slopes over the shortest distances, times the largest coordinates, then stay finite.
MAX_SLOPED_PRICE = 1e50

# Sampled scans. Entries that a sample has at least, so that it can still fill a list.
MIN_SAMPLE = 256
# Objects within epsilon of the best that a sample should hold, so that it rarely holds none.
GOOD_IN_A_SAMPLE = 3
# A sample of more than one run in this many saves less than the lists it voids.
MIN_STRIDE = 3
# Rows read to count such objects; enough for a lower quartile.
PROBED_ROWS = 12

# Rounds. Bids, and entries: some tens of milliseconds, after which limits and signals get a look.
MAX_BIDS_PER_ROUND = 2**17
MAX_ENTRIES_PER_ROUND = 2**25
# Entries, and rows at least, that each worker scans between two exchanges, to repay their latency.
ENTRIES_PER_EXCHANGE, MIN_ROWS_PER_EXCHANGE = 2**20, 16
# Entries, and bidders at least. With less work waiting, each worker does better to scan alone.
MIN_ENTRIES_TO_SHARE, MIN_BIDDERS_TO_SHARE = 2**17, 4
# Places in the queue by which prefetching a list leads, to cover the latency of memory.
LISTS_AHEAD = 6

# Short rounds, of workers without shared memory. In each they may together scan one row in this
# many. In longer rounds, more scans are made at old prices and more lists come too late.
ROWS_PER_SCAN_IN_A_ROUND = 64
# Entries for a worker in such a round: enough to repay the exchange, and at most some milliseconds.
MIN_SHORT_ROUND, MAX_SHORT_ROUND = 2**20, 2**23
# Entries. A bid takes this long, and one more for each slot of its list.
ENTRIES_PER_BID = 100
# Rounds, about a tenth of a second, after which all workers get the whole state and vote.
ROUNDS_PER_SESSION = 48
# Rounds from one meeting of all workers to the next. With more, the tail is noticed later.
ROUNDS_PER_MEETING = 4
# Neighbours. With more, a meeting in every round is quicker than a message to each.
MAX_NEIGHBOURS = 12
# Rounds. A tree whose least prices are this old still prunes about as well.
ROUNDS_PER_TREE_UPDATE = 4
# The last share of a list's range of values, in which it is running out. More wastes scans.
LEAD = 0.08
# Bidders. With fewer waiting, the prices near a deferred bidder rise past its list before it comes.
MIN_WAITING_TO_DEFER = 200
# Entries. With shorter rows a turn's longer message costs more than repeating its bids.
MIN_ROW_FOR_TURNS = 5000
# Points in a leaf of the tree that divides the rows among workers; finer takes longer to build.
NEIGHBOURHOOD_LEAF = 256

# Gathering shards. Bytes that a solve may take for each pair, and for each row or column.
GATHERED_PAIR_BYTES, GATHERED_NODE_BYTES = 64, 1024
# The share of the machine's or the job's memory that it may take, beside the shards and their user.
MEMORY_SHARE = 0.25
# Pairs. Their costs must stay below the limit of one exchange, 2^31 bytes.
MAX_GATHERED_PAIRS = 2**27
# Pairs of a dense matrix. Sending more takes longer than the rounds that it spares.
MAX_GATHERED_DENSE_PAIRS = 2**22

# Bids. Epsilons by which they take a list's bound to be higher, since the prices behind it have
# usually risen. That spares most scans. Repair and the certificate use the true bounds.
BOUND_ALLOWANCE = 10.0
# In units of the largest epsilon so far. The cap keeps a big-M as second best out of the prices.
MAX_INCREMENT = 64.0

# Epsilon. Lists sampled for the usual step between values; enough for a lower quartile.
SAMPLED_LISTS = 32
# Among ties any small step will do: this share of the least value or difference seen.
STEP_AMONG_TIES = 2.0**-6
# Bids for each bidder, and in all, that make the first phase a price war. Few phases need more.
WAR_BIDS_PER_BIDDER, MIN_WAR_BIDS = 16, 64
# Times as many in a later phase, where raising epsilon undoes work.
LATER_WAR_FACTOR = 6
# The factor by which a price war raises epsilon, and so shortens itself.
RAISE_FACTOR = 4
# Raises. A longer war is over a big-M, so each further raise takes one more factor, up to a limit.
# At a constant factor the bids grow with the digits of the big-M: three times as many at 1e32.
PLAIN_RAISES, MAX_FACTORS_PER_RAISE = 4, 16

# Relative differences up to this are taken for rounding: eight units in the last place.
NOISE = 2.0**-49
# Sums of costs and prices below this cannot overflow.
MAX_SUMMABLE = 1e290

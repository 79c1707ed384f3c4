"""The tuning constants of assignment; pairs/tuning.py has those shared with transport.

None of them affects correctness. A step is the usual difference between a person's best objects.
"""

# Pairs. Below this many a second thread costs more than it gains.
EDGES_PER_THREAD = 16_000_000
# Entries in a scan of all rows. Below this many, rank 0 is quicker alone; and below this many for
# each doubling of the ranks, if they share no memory.
MIN_ENTRIES_FOR_RANKS, MIN_ENTRIES_FOR_MESSAGES = 2 * EDGES_PER_THREAD, 80_000_000
# Times as many for a stored matrix, whose rows are scanned little more slowly than lists are sent.
STORED_MATRIX_FACTOR = 4

# Steps. The first epsilon is a few, so that the first phase seldom becomes a price war.
FIRST_EPSILON = 8.0
# With objects to spare there are few contests, and one fine phase may be enough. So the first
# epsilon is multiplied by persons / objects to this power, but by no less than this share.
CROWDING_POWER, MIN_CROWDING = 8, 2.0**-9
# A share of the first epsilon. A start too low costs scans, which are cheap if rows are short.
SHORT_ROW_EPSILON = 0.25
# Steps. Earlier prices are near. A coarse phase spoils them, and doubles the bids on sparse costs.
WARM_EPSILON = 2.0**-6
# The factor on epsilon between phases: a larger one makes phases long, and a smaller one many.
SHRINK = 8.0

# Bidders whose lists are read together, so that their waits for memory overlap.
BATCH = 16
# Epsilons that a free object's price rises by, just enough to steer tied bidders elsewhere.
FREE_OBJECT_INCREMENT = 2.0**-10
# Prices read for each bid at most, in looking for overflow; a round on shards may have one bid.
PRICES_CHECKED_PER_BID = 256

# Forward and reverse bids in turns. Pairs in the row or column of the average pair. These bids are
# a third as many as those on shortlists, but each reads a whole line.
MAX_ALTERNATING_ROW = 64
# The share of the usual first epsilon, and the factor between phases. Here a phase takes about as
# many bids at any epsilon, so few phases are best.
ALTERNATING_EPSILON, ALTERNATING_SHRINK = 2.0**-9, 32.0
# The share of a warm start's first epsilon, which is fine already.
WARM_ALTERNATING_EPSILON = 2.0**-4
# A turn has a bid for each waiting bidder, one for this many persons, and this many more. In longer
# turns one side searches alone, and shorter ones do not repay the call.
PERSONS_PER_TURN_BID, MIN_TURN = 32, 256
# Bids for each person in which the unassigned should halve, or else the phase has stalled. Each
# stall of the first phase raises epsilon. More than this many suggest a big-M or no matching.
BIDS_TO_HALVE, MAX_STALLS = 2, 8
# The share of its margin over the second best that a bidder offers. What it keeps spares it a bid
# in the next phase, and halves the work of repair.
MARGIN_SHARE = 0.875
# Places in the queue, and pairs of a transposition, by which each stage of prefetching leads.
ROWS_AHEAD, PAIRS_AHEAD = 4, 16
# Pairs transposed in some tens of milliseconds, after which limits and signals get a look.
PAIRS_PER_CALL = 2**20

# Raises of epsilon before it is compared with the range of all listed costs; most wars end sooner.
RAISES_BEFORE_COMPARING = 3
# Raises after which a war suggests that no matching exists, or that some persons must take a big-M.
RAISES_BEFORE_SUSPICION = 7
# The share of the persons whose listed costs then count, so that those big-Ms do not.
SHARE_COMPARED_IN_SUSPICION = 0.5

# Repair is quick after a phase that changed few pairs: this share of them, or else
MAX_CHANGED_SHARE = 0.001
# this many, provided that they exceed half of the pairs by no more than this.
FEW_CHANGES, CHANGES_OVER_HALF = 256, 32
# Bids for each person. Fewer, with as many objects for each, mean that hardly any were contested.
UNCONTESTED_BIDS = 1.5
# Visits of each person that the first repair may make, about the work of a phase. The limit grows
# with the square of the tries, and a sweep counts at least this many more persons.
REPAIR_SWEEPS, EXTRA_PERSONS = 12, 16
# Searches for negative cycles in a sweep. Each takes a fraction of a sweep's time.
CYCLE_SEARCHES_PER_SWEEP = 2
# Visits: some tens of milliseconds, after which limits and signals get a look.
VISITS_PER_CALL = 2**19

# Asynchronous bidding. Bids in a log by which prefetching leads the reader.
BIDS_AHEAD = 8
# A batch is at most one in this many of the waiting bidders, since others may be idle without it.
WAITING_PER_BID = 4
# Seconds for a bid and for an entry of its row, at a pace that any running worker beats.
SLOW_BID_SECONDS, SLOW_ENTRY_SECONDS = 2e-6, 2e-10
# Seconds. Workers that fall this far behind that pace lack cores of their own.
MAX_LAG_SECONDS = 0.05

# Owners who exchange prices in rounds. Entries that could be scanned during one exchange.
ENTRIES_PER_MESSAGE = 2**17
# Once all owners together do less than this times the work of the busiest, the tail has begun.
MIN_PARALLELISM = 1.25

# Entries of the matrix. Up to here shortest augmenting paths beat bidding, and even their worst
# case is too short to need limits or signals.
MOST_HUNGARIAN_ENTRIES = 2**18
# Entries that the Hungarian method may scan, in about 0.1 s, before limits get a look.
HUNGARIAN_WORK_PER_CALL = 2**28
# Entries of a batch that are converted and solved together, and so stay in the processor's cache.
BATCH_ENTRIES_PER_CALL = 2**15
# Entries of a batch, about a millisecond's work, that repay starting a thread.
BATCH_ENTRIES_PER_THREAD = 2**18
# Nearly tight pairs for each person. A basis has two; many more are ties, so no optimum is unique.
MOST_TIGHT_PAIRS_PER_PERSON = 8

# Objects for each person. With more, few free objects have a price, so few bid in reverse.
MAX_OBJECTS_TO_GATHER = 2

# What editors, type checkers and the manual see of the names that load on first use.
from pyomo_auction.families.allocation.generators import fisher as fisher
from pyomo_auction.families.allocation.generators import search as search
from pyomo_auction.families.assignment.generators import assignment as assignment
from pyomo_auction.families.flow.generators import generalized_flow as generalized_flow
from pyomo_auction.families.flow.generators import max_flow as max_flow
from pyomo_auction.families.flow.generators import min_cost_flow as min_cost_flow
from pyomo_auction.families.flow.generators import shortest_path as shortest_path
from pyomo_auction.families.packing.generators.suite import cats as cats
from pyomo_auction.families.transport.generators import transport as transport

"""What assignment and transport share: costs of pairs, row scans, bidding rounds and the gap."""

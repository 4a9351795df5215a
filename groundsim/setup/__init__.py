"""From a scenario to starts, faults and briefings."""

"""Events, stations, picks and differential times as column tables."""

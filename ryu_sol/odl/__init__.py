"""The same control loop through OpenDaylight's RESTCONF interface."""

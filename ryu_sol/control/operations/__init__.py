"""Parts of the network that are out of use on purpose: drained or powered down."""

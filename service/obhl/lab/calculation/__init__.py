"""Where and when the heavy arithmetic runs.

`background` finds the work that is due, and routes ask questions. Both make `jobs`, for a host: the
`threads` of this process, or a `pool` of processes. Either way a `calculator` does them.
"""
